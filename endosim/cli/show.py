"""`endosim show`."""

from typing import Annotated

import typer

from endosim.cli import options
from endosim.cli.loading import ModelFile
from endosim.cli.terminal import say


def show(
    file: options.File,
    latex: Annotated[bool, typer.Option("--latex", help="Print the equations as LaTeX.")] = False,
    scenario: options.Scenario = None,
    settings: options.Set = None,
) -> None:
    """Print the equations that a model means, with its parameters and scenarios."""
    source = ModelFile(file)
    model = source.model.with_values(options.chosen_values(source.model, scenario, settings))
    with source.locating():
        equations = model.equations()
    if latex:
        say("\n".join(f"\\[\n{line}\n\\]" for line in equations.latex_lines()))
        return
    say(f"{model.name}\n", "bold")
    say(equations.text())
    if model.scenarios and scenario is None:
        say("\nScenarios")
        width = max(map(len, model.scenarios))
        for name, values in model.scenarios.items():
            changes = ", ".join(f"{key} = {value:.12g}" for key, value in values.items())
            say(f"  {name:{width}}  {changes or 'the defaults'}")
