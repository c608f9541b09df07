import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import run as command
import tables
from entries import SHIPPED, Entry, chosen_entries
from runs import Results, Run, Store
from verdicts import MET, MISSED, UNMEASURED, verdicts


def search(tac, trace=None, limit=60.0, **more):
    trace = [(0.3, tac)] if trace is None else trace
    return Run(limit, 6.0, 300.0, "a machine", trace, tac, search_seconds=5.5, **more)


def perfect():
    """Every shipped case: just under its reference at 0.3 s, beside a dearer baseline."""
    cases = {}
    for name, entry in SHIPPED.items():
        cost = 0.999 * (entry.reference or 1000)
        runs = [search(cost, limit=entry.time_limit)] * 5
        cases[name] = Results(entry, runs, search(1.02 * cost, [(30.0, 1.02 * cost)]))
    return cases


def outcomes(cases, words, sites=()):
    found = verdicts(list(cases.values()), list(sites))
    return [verdict.outcome for verdict in found if words in verdict.target]


def with_runs(name, runs):
    cases = perfect()
    return cases | {name: replace(cases[name], searches=runs)}


def test_a_trace_is_read_as_steps_and_never_below_the_checked_cost():
    run = search(100.0, [(0.5, 300.0), (4.0, 100.05), (5.2, 99.0)])
    assert [run.cost_at(at) for at in (0.4, 0.6, 5, 5.3, 60)] == [math.inf, 300, 100.05, 100, 100]
    assert [run.time_to(cost) for cost in (math.inf, 100, 99)] == [0.5, 4.0, math.inf]


def test_a_search_that_fails_its_check_counts_for_nothing():
    run = search(None, [(0.5, 300.0)])
    assert (run.cost_at(5), run.cost_at(60), run.time_to()) == (math.inf,) * 3


def test_full_and_good_runs_meet_every_target():
    site = Results(Entry("generated_100x20"), [search(1e7)])
    assert set(outcomes(perfect(), "", [site])) == {MET}


@pytest.mark.parametrize("runs", [[], [search(48_000.0)] * 4, [search(48_000.0, limit=90.0)] * 5])
def test_too_few_seeds_or_another_time_limit_is_no_pass(runs):
    cases = with_runs("copper", runs)
    for words in ("Literature", "copper", "sooner", "textbook", "100 x 20"):
        assert set(outcomes(cases, words)) == {UNMEASURED}


@pytest.mark.parametrize(("bad_seeds", "outcome"), [(1, MET), (2, MISSED)])
def test_four_seeds_in_five_decide(bad_seeds, outcome):
    runs = [search(49_000.0)] * bad_seeds + [search(48_860.0)] * (5 - bad_seeds)
    assert outcomes(with_runs("copper", runs), "Literature") == [MET, outcome]


@pytest.mark.parametrize(("seconds", "outcome"), [(0.59, MET), (0.61, MISSED)])
def test_a_hundred_times_sooner_is_within_six_tenths_of_a_second(seconds, outcome):
    runs = [search(48_860.0, [(0.1, 90_000.0), (seconds, 48_860.0)])] * 5
    assert outcomes(with_runs("copper", runs), "sooner") == [outcome]


def test_one_failed_seed_misses_a_sites_targets():
    runs = [search(1e6)] * 4 + [search(None, [])]
    assert outcomes(with_runs("site_10x5", runs), "site_10x5") == [MISSED, MISSED]


def test_both_ratios_count_a_baseline_that_fails_its_check():
    baseline = search(None, [(2.0, 900.0), (10.0, 200.0), (50.0, 199.99)])
    text = tables.race_table([Results(Entry("x"), [search(150.0, [(0.5, 150.0)])], baseline)])
    assert "| `x` | 0.50 | 200 | 0.50 | 120 | 20.0 |" in text


def test_kept_runs_are_reported_without_solving(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(command, "measure_search", None)
    monkeypatch.setattr(command, "measure_baseline", None)
    store, (entry,) = Store(tmp_path, 2, None), chosen_entries(["copper"], tmp_path)
    store.save(entry, 0, search(48_900.0, [(1.0, 50_000.0)], gap_percent=1.0))
    store.save(entry, 1, search(49_100.0, [(2.0, 52_000.0)], gap_percent=2.0))
    store.save(entry, None, search(None, [], status="refused", fault="a | b"))
    assert command.main(["copper", "--seeds", "2", "--keep", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    costs = "| 49,000 | 48,860 | none | none | 51,000 | 49,000 | 49,000 | 48,900 | 49,100 | 1.5% |"
    assert costs in printed
    assert "a \\| b" in printed
    assert (tmp_path / "report.md").read_text(encoding="utf-8") == printed
    assert "copper: 48,860" in "".join(
        ElementTree.parse(tmp_path / "cost.svg").getroot().itertext()
    )
    assert Store(tmp_path, 2, 10.0).results(entry).searches == []


def test_an_unknown_case_is_refused_before_any_run(tmp_path, capsys):
    assert command.main(["coper", "--keep", str(tmp_path)]) == 2
    assert "coper: is no case file" in capsys.readouterr().err
