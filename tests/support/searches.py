"""Searches that are short without depending on a clock."""

import math
import subprocess
import sys

from idaes_men import synthesize
from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.conversion import to_design
from idaes_men.synthesis.starts import simple_layout
from idaes_men.synthesis.translation import problem_of


def first_design(case, **options):
    """What Ctrl-C returns as soon as there is any design."""
    costs = []

    def interrupt_once(cost):
        costs.append(cost)
        if len(costs) == 1:
            raise KeyboardInterrupt

    return synthesize(case, workers=1, time_limit=600, on_progress=interrupt_once, **options)


def designs_by_workers(name, **options):
    """As text, with one worker and two. Where other tests have run, the last digit may differ."""
    script = (
        "from idaes_men import load_case, synthesize\n"
        "for workers in (1, 2):\n"
        f"    print(synthesize(load_case({name!r}), workers=workers, **{options!r}).to_dict())"
    )
    return subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()


def chain_designs(case, solves, seed=0, superstructure=None):
    """Every improvement of one chain, unaudited, so that a test can audit them all."""
    problem = problem_of(case, superstructure)
    chain = Chain(problem, simple_layout(problem), seed, solves, temperature=0.08, fractional=0.5)
    found = [solution for solution in chain.run(math.inf) if solution.feasible]
    found = [solution for solution in found if not solution.is_draft]
    return [(solution, to_design(case, problem, solution.layout)) for solution in found]


def changed(case, **tables):
    return case.model_copy(update=tables)
