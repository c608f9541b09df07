"""Cost against time, with a panel for each case."""

import io
import math
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from runs import Results
from tables import RESOLUTION

COLUMNS = 4
STYLES: dict[str, dict[str, Any]] = {
    "Search, each seed": {"color": "#0072b2", "linewidth": 1.1},
    "Baseline on SCIP": {"color": "#d55e00", "linewidth": 1.6},
    "Published": {"color": "#009e73", "linewidth": 1, "linestyle": "--"},
    "Reference": {"color": "#444444", "linewidth": 1, "linestyle": ":"},
}
_TICKS = (0, 0.1, 1, 10, 100, 1000)


def cost_figure(cases: list[Results]) -> Figure:
    columns = min(COLUMNS, len(cases))
    rows = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(max(3 * columns, 7), 2.4 * rows + 0.9), layout="constrained")
    for number, results in enumerate(cases, start=1):
        _draw(figure.add_subplot(rows, columns, number), results)
    figure.supxlabel("Seconds of search")
    figure.supylabel("Cost above the lowest, %")
    keys = [Line2D([], [], label=label, **style) for label, style in STYLES.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def cost_svg(cases: list[Results]) -> str:
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}):
        cost_figure(cases).savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
    return text.getvalue()


def _draw(axes: Any, results: Results) -> None:
    entry, baseline = results.entry, results.baseline
    traces = [("Search, each seed", run.counted_trace) for run in results.searches]
    if baseline and baseline.trace:
        end = max(baseline.time_limit, baseline.trace[-1][0]), baseline.trace[-1][1]
        traces.append(("Baseline on SCIP", [*baseline.trace, end]))
    traces = [(label, trace) for label, trace in traces if trace]
    levels = {"Published": entry.published, "Reference": entry.reference}
    levels = {label: cost for label, cost in levels.items() if cost}
    lowest = min([*levels.values(), *(trace[-1][1] for _, trace in traces)], default=0) or 1

    def excess(cost: float) -> float:
        return 100 * (cost / lowest - 1)

    for label, trace in traces:
        times = [max(at, RESOLUTION) for at, _ in trace]
        axes.step(times, [excess(cost) for _, cost in trace], where="post", **STYLES[label])
    for label, cost in levels.items():
        axes.axhline(excess(cost), **STYLES[label])
    axes.set_xscale("log")
    axes.set_xlim(0.05, 1.2 * max([entry.time_limit, *(trace[-1][0] for _, trace in traces)]))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.6)
    highest = max((excess(trace[-1][1]) for _, trace in traces), default=0)
    axes.set_yticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    axes.set_ylim(-0.03, max(2000, 2 * highest))
    axes.set_title(f"{entry.name}: {lowest:,.0f}", fontsize=9, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
