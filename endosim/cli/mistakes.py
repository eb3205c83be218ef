"""Says what Python's own errors mean in a model file, and what to write instead."""

from endosim.errors import EndosimError


def explain(error: BaseException, line: str) -> str:
    """The cause and the fix. `line` is the source line at which the error arose."""
    if isinstance(error, EndosimError):
        return str(error)
    return f"{type(error).__name__}: {error}"
