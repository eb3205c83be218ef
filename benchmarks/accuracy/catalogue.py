"""Every case by name: the public functions of the modules in `cases`."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable

from benchmarks.accuracy import cases
from benchmarks.accuracy.case import Case
from benchmarks.accuracy.judging import Pair, judge


def _cases_in(theme: str) -> dict[str, Callable[[], Case]]:
    module = importlib.import_module(f"{cases.__name__}.{theme}")
    return {
        name: function
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    }


THEMES = {module.name: _cases_in(module.name) for module in pkgutil.iter_modules(cases.__path__)}
CASES = {name: build for theme in THEMES.values() for name, build in theme.items()}
assert len(CASES) == sum(map(len, THEMES.values())), "two cases share a name"


def check(name: str) -> list[Pair]:
    """Runs and judges the case of that name."""
    return judge(CASES[name]())
