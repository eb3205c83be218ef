"""Runs the command in this process, which saves each test the start of Python and Numba."""

from typer.testing import CliRunner

from endosim.cli import app


def endosim(*arguments, status=0):
    """All that the command prints. No error may escape it."""
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    assert "Traceback" not in outcome.output
    return outcome.output
