"""What the first run ever compiles for the models that follow."""

import numba
import pytest

import endosim as es
from endosim.backends import warm_up
from endosim.native.tape import Routine
from tests.support import model_file


@pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")
def test_it_leaves_the_example_models_no_routine_to_compile(monkeypatch):
    used, bind = set(), Routine.bind

    def recording(routine, *arguments):
        used.add((routine.__module__, routine.__name__, *map(numba.typeof, arguments)))
        return bind(routine, *arguments)

    monkeypatch.setattr(Routine, "bind", recording)
    monkeypatch.setattr(warm_up, "claim", lambda _: True)
    warm_up.warm_up.cache_clear()
    warm_up.warm_up()
    warmed = used.copy()
    for name in ("trafficking", "camp", "gpcr", "size_only", "cargo_network"):
        simulation = model_file(name)["simulation"]
        solver = simulation.solver.replace(rtol=0.1)
        es.Simulation(simulation.model, [1], solver).run()
    # Observables are summed after a run, so the first model compiles that itself.
    assert {name for _, name, *_ in used - warmed} <= {"_add_sums"}
