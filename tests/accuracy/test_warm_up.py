"""What the first run ever compiles for the models that follow."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import endosim as es
from endosim.accuracy import warm_up
from tests.support import model_file


def loaded_routines():
    return {
        (item.__module__, item.__name__, signature)
        for name, module in list(sys.modules.items())
        if name.startswith("endosim.solvers.grid.")
        for item in vars(module).values()
        if getattr(item, "targetoptions", {}).get("_nrt") is False
        for signature in item.signatures
    }


def routines_left_to_the_models():
    with mock.patch.object(warm_up, "claim", lambda _: True):
        warm_up.warm_up()
    warmed = loaded_routines()
    assert warmed
    for name in ("trafficking", "camp", "gpcr", "size_only", "cargo_network"):
        simulation = model_file(name)["simulation"]
        solver = simulation.solver.replace(rtol=0.1)
        es.Simulation(simulation.model, [1], solver).run()
    return {name for _, name, _ in loaded_routines() - warmed}


def test_it_leaves_the_example_models_no_routine_to_compile():
    # In a new process, where no other test has loaded any.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        left = pool.submit(routines_left_to_the_models).result()
    # Observables are summed after a run, so the first model compiles that itself.
    assert left <= {"_add_sums"}
