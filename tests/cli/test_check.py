import re

import pytest
from typer.testing import CliRunner

from endosim.cli import app
from tests.support import ROOT

FILE = """
import endosim as es
drops = es.Population("drops", max_size={max_size})
dye = es.Species("dye")
r, a = drops.size, drops[dye]
model = es.Model(
    "drops",
    [es.Fusion(drops, rate=1, oversize="block")],
    initial={{drops: es.Cohort(1, size=es.Exponential(1), cargo={{dye: 1}})}},
    observables={{"[red]second": es.Total(r**2)}},
)
simulation = es.Simulation(model, [0, 1], {solver})
"""


@pytest.fixture
def check(tmp_path):
    def run(max_size, solver):
        path = tmp_path / "drops.py"
        path.write_text(FILE.format(max_size=max_size, solver=solver))
        return CliRunner().invoke(app, ["check", str(path)])

    return run


def test_the_digits_are_those_that_are_right(check):
    outcome = check(40, "es.FiniteVolume({r: 161, a: es.Axis(21, 20)})")
    assert outcome.exit_code == 0
    row = re.search(r"\[red\]second +(\S+) +(\S+) +(\S+) +(\d+)", outcome.output)
    value, error, order, digits = map(float, row.groups())
    # The second moment is 2 + t.
    assert value == 3.01
    # Cells of the width h = 1/4 add h²/6 to each new member, and fusion keeps that.
    assert error == pytest.approx(1 / 96 / 3, rel=0.1)
    assert (order, digits) == (2.0, 2)
    assert outcome.output.count("does not matter") == 2


def test_bounds_that_shape_the_answer_are_named(check):
    output = check(5, "es.FiniteVolume({r: 21, a: es.Axis(3, 2)})").output
    assert "max_size = 5 of 'drops' shapes the answer" in output
    assert "upper = 2 of drops[dye] shapes the answer" in output


def test_a_stochastic_simulation_is_refused(check):
    outcome = check(5, "es.Stochastic()")
    assert outcome.exit_code == 1
    assert "spread between runs" in outcome.output


def test_one_scenario_of_a_shipped_model():
    arguments = [str(ROOT / "models" / "size_only.py"), "--scenario", "outside-the-condition"]
    output = CliRunner().invoke(app, ["check", *arguments, "--until", "2"]).output
    assert "outside-the-condition" in output
    assert "inside" not in output
    assert "at t = 2" in output
