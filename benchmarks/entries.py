"""The cases of the benchmark, and the costs that they are compared with.

No figure here reaches a solver. docs/performance.md gives the sources, and says where they are
not like for like.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from sites import site_text

from idaes_men.cli.examples import example_text
from idaes_men.errors import InputError
from idaes_men.files import write_text

DEFAULT_SECONDS = 60.0
GROWTH_SIZES = ((10, 5), (30, 10), (60, 15), (100, 20))


@dataclass(frozen=True)
class Entry:
    """`reference` is the best cost known; `textbook` is that of the textbook MINLP on SCIP."""

    name: str
    published: float | None = None
    reference: float | None = None
    textbook: float | None = None
    time_limit: float = DEFAULT_SECONDS
    is_plain: bool = True
    """The independent checker knows no separators, and only one solute."""
    file: Path | None = None

    @property
    def is_literature(self) -> bool:
        return self.reference is not None and not self.name.startswith("site_")


SHIPPED = {
    entry.name: entry
    for entry in (
        Entry("benzene_absorber", 41_560, 41_361),
        Entry("benzene_network", 41_560, 41_361),
        Entry("copper", 49_000, 48_860, 50_637),
        Entry("copper_fractional", 46_000, 45_416),
        Entry("coke_oven_gas", 407_308, 401_668, 589_131),
        Entry("dephenolisation", 226_000, 221_824, 619_888),
        Entry("dephenolisation_mixed", 526_000, 511_119),
        Entry("so2", 860_000, 815_387, 1_069_565),
        Entry("phenol_regeneration", 692_000, 674_712),
        Entry("h2s_amine", None, 241_585),
        Entry("refinery_mea", None, 430_731),
        Entry("refinery_retrofit"),
        Entry("coke_oven_gas_co2", is_plain=False),
        Entry("ketone_recovery", is_plain=False),
        Entry("site_10x5", None, 1_212_784, 56_754_325),
        Entry("site_30x10", time_limit=300.0),
    )
}


def chosen_entries(names: list[str], folder: Path) -> list[Entry]:
    """Each with its case file. A name is that of a shipped case, or a path."""
    entries = []
    for name in dict.fromkeys(names):
        if name in SHIPPED:
            entries.append(_written(SHIPPED[name], _shipped_text(name), folder))
        elif (path := Path(name)).is_file():
            entries.append(Entry(path.stem, is_plain=False, file=path))
        else:
            raise InputError(f"{name}: is no case file. Give one, or any of {', '.join(SHIPPED)}.")
    return entries


def growth_entries(folder: Path) -> list[Entry]:
    return [
        _written(Entry(f"generated_{rich}x{lean}"), site_text(rich, lean), folder)
        for rich, lean in GROWTH_SIZES
    ]


def _shipped_text(name: str) -> str:
    if name == "copper_fractional":
        return example_text("copper") + "\n[design]\nwhole_stages = false\n"
    return example_text(name)


def _written(entry: Entry, text: str, folder: Path) -> Entry:
    write_text(file := folder / f"{entry.name}.toml", text)
    return replace(entry, file=file)
