"""A long sweep on one worker and on two, on Dask, and with a worker killed on the way.

    python -m benchmarks.sweep [--points 600]

It starts from an empty cache of compiled code, to count what workers add to it.
"""

import argparse
import multiprocessing
import os
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

import endosim as es

MODEL = Path(__file__).parent.parent / "models" / "trafficking.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=600)
    points = parser.parse_args().points
    with tempfile.TemporaryDirectory() as cache:
        os.environ["ENDOSIM_CACHE_DIR"] = cache
        compare(Path(cache), points)


def compare(cache: Path, points: int) -> None:
    simulation = es.Simulation(runpy.run_path(str(MODEL))["model"], 30, es.Moments())
    grid = {"uptake": np.linspace(8e-5, 3e-4, 4), "kappa": np.geomspace(5e-3, 0.5, points // 4)}

    def timed(**options):
        began = time.perf_counter()
        swept = es.sweep(simulation, grid, **{"progress": False} | options)
        return swept, time.perf_counter() - began

    def compiled():
        return {(path, path.stat().st_mtime_ns) for path in cache.rglob("*.bin")}

    # A sweep runs its first point before it starts workers. This is that run.
    simulation.run({name: values[0] for name, values in grid.items()})
    before = compiled()
    two, two_seconds = timed(workers=2)
    print(f"functions compiled: {len(before)} here, {len(compiled() - before)} by workers")
    one, one_seconds = timed(workers=1)
    print(
        f"{one['error'].size} points: {one_seconds:.1f} s on one worker, {two_seconds:.1f} s on two"
    )
    print(f"two workers / one: {one_seconds / two_seconds:.2f} (target: at least 1.7)")
    print("identical in processes:", two.identical(one))

    killed = []

    def kill_a_worker(done: float) -> None:
        if done > 0.5 and not killed:
            killed.append(worker := multiprocessing.active_children()[0])
            worker.terminate()

    print("identical after a kill:", timed(workers=2, progress=kill_a_worker)[0].identical(one))

    try:
        from distributed import LocalCluster
    except ImportError:
        print("Dask is not installed.")
        return
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as client:
        on_dask, seconds = timed(executor=client)
    print(f"two Dask workers / one: {one_seconds / seconds:.2f}")
    print("identical on Dask:", on_dask.identical(one))


if __name__ == "__main__":
    main()
