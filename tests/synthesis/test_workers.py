import math
import os
import subprocess
import sys
from dataclasses import dataclass

import pytest

from idaes_men import load_case
from idaes_men.synthesis.tasks import YardstickTask
from idaes_men.synthesis.workers import Workers


@dataclass(frozen=True)
class KillsAnyWorker:
    parent: int

    def __reduce__(self):
        return os._exit, (1,)

    def run(self, deadline):
        yield os.getpid() == self.parent


@pytest.mark.parametrize("count", [1, 2])
def test_each_result_goes_to_its_own_job(count):
    cases = [load_case(name) for name in ("benzene_absorber", "copper")]
    with Workers(count, math.inf) as workers:
        jobs = [workers.submit(YardstickTask(case, 50_000)) for case in cases]
        jobs.append(workers.submit(KillsAnyWorker(os.getpid()), here=True))
        heard = dict(workers.wait(jobs))
    assert all(job.done and job.results[-1] is heard[job] for job in jobs)
    benzene, copper, is_here = (job.results[0] for job in jobs)
    assert 0.9 * 41_361 < benzene < 41_361
    assert 0.9 * 48_860 < copper < 48_860
    assert is_here


@pytest.mark.parametrize("count", [1, 2])
def test_no_task_starts_after_the_deadline(count):
    with Workers(count, deadline=0.0) as workers:
        job = workers.submit(KillsAnyWorker(os.getpid()))
        assert list(workers.wait([job])) == []
    assert not job.done


def test_a_task_whose_workers_die_runs_in_this_process():
    with Workers(2, math.inf) as workers:
        job = workers.submit(KillsAnyWorker(os.getpid()))
        assert list(workers.wait([job])) == [(job, True)]


def test_a_worker_runs_chains_without_the_slow_imports():
    script = (
        "import sys, idaes_men.synthesis.workers, idaes_men.synthesis.grid_chain;"
        "print(sorted({'scipy', 'pydantic', 'pint', 'pyomo'} & set(sys.modules)))"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "[]"
