import os
import signal
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial

import pytest

import endosim as es
from endosim.analysis.workers import Workers


def square(number):
    return number**2


def test_a_small_job_starts_no_process():
    with Workers() as pool:
        assert {pid for _, pid in pool.map(lambda _: os.getpid(), range(50))} == {os.getpid()}


def fragile(flag, number):
    """Task 3 kills its worker once, and task 5 every time."""
    if number == 3 and not flag.exists():
        flag.touch()
        number = 5
    if number == 5:
        os.kill(os.getpid(), signal.SIGTERM)
    return number**2, os.environ["OMP_NUM_THREADS"]


def test_a_killed_worker_costs_only_the_task_that_always_kills_it(tmp_path):
    with Workers(count=2) as pool:
        found = list(pool.map(partial(fragile, tmp_path / "flag"), range(8), seconds=1))
    assert sorted(found) == [(n, None if n == 5 else (n**2, "1")) for n in range(8)]


class Failing(Executor):
    def __init__(self, error):
        self.error = error

    def submit(self, function, *arguments):
        future = Future()
        future.set_exception(self.error)
        return future


def test_work_goes_on_locally_when_an_executor_breaks(caplog):
    with Workers(Failing(BrokenExecutor())) as pool:
        assert dict(pool.map(square, [2, 3])) == {0: 4, 1: 9}
    assert "Going on in local processes" in caplog.text


def test_a_worker_that_lacks_endosim_is_an_error():
    with pytest.raises(es.SolverError, match="same version of endosim"):
        list(Workers(Failing(ModuleNotFoundError("endosim"))).map(square, [1]))
