"""Opens an SBML file. Submodels are flattened, and what cannot be imported is refused."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from endosim.errors import DataError, ModelError
from endosim.formats.sbml.flattening import flattened
from endosim.formats.sbml.screening import screened
from endosim.formats.sbml.submodels import check_submodels
from endosim.language.base import describe

# libSBML's numbers for faults in annotations and notes, which do not bear on the mathematics.
_HARMLESS = {*range(10401, 10405), *range(10801, 10805), *range(99401, 99408)}


def library() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError(
            "SBML needs python-libsbml. Install it with: pip install 'endosim[sbml]'"
        ) from None
    return libsbml


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or str(path).lstrip().startswith("<"):
        raise DataError(f"the path of an SBML file is needed, not {describe(path)}.")
    return Path(path)


def open_document(path: Path) -> Any:
    """A flat libSBML document whose model holds no element that endosim would have to ignore."""
    text = _text(path)
    document = _parsed(path, text)
    if document.getModel() is None:
        raise DataError(f"{path.name} holds no <model>.")
    if document.isPackageEnabled("comp"):
        check_submodels(path, document, lambda file: _parsed(file, _text(file)))
        try:
            text = flattened(path, text)
        except ValueError as error:
            raise DataError(f"the submodels of {path.name} cannot be put in: {error}") from None
        document = _parsed(path, text)
    if features := list(_unsupported(document.getModel())):
        raise refusal(path, features)
    return document


def _text(path: Path) -> str:
    text, packages = screened(path)
    if required := [f"the required package {name!r}" for name in packages if name != "comp"]:
        raise refusal(path, required)
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def _parsed(path: Path, text: str) -> Any:
    document = library().readSBMLFromString(text)
    if document.getLevel() == 1:
        raise refusal(path, ["SBML Level 1 (convert it to Level 2 or 3)"])
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())[:300]
            raise DataError(
                f"{path.name}, line {error.getLine()}, is not valid SBML: "
                f"{error.getShortMessage()}. {detail}"
            )
    return document


def refusal(path: Path, features: list[str]) -> ModelError:
    more = f"; and {len(features) - 10} more" if len(features) > 10 else ""
    return ModelError(
        f"{path.name} uses what endosim cannot import exactly: {'; '.join(features[:10])}{more}. "
        "Remove or rewrite that in the file."
    )


def _unsupported(model: Any) -> Iterator[str]:
    formula = library().formulaToL3String
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            yield f"an algebraic rule (0 = {formula(rule.getMath())[:60]})"
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            yield f"a constraint ({formula(constraint.getMath())[:60]})"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {reaction.getId()!r}"
        law = reaction.getKineticLaw()
        if law is not None and (law.isSetTimeUnits() or law.isSetSubstanceUnits()):
            yield f"timeUnits or substanceUnits on the kinetic law of {reaction.getId()!r}"
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.getDelay().isSetMath():
            yield f"a delay on the event {event.getId()!r}"
