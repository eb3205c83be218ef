"""Opens an SBML file. libSBML sees only text that is known to be plain XML of a sane size."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from endosim.errors import DataError, ModelError
from endosim.language.base import describe

MAX_BYTES = 20_000_000
MAX_DEPTH = 200
MAX_OPERANDS = 2000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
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
    """A libSBML document whose model holds no element that endosim would have to ignore."""
    text = _text(path)
    required = _required_packages(path, text)
    if required:
        raise refusal(path, [f"the required package {name!r}" for name in required])
    document = library().readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        raise refusal(path, ["SBML Level 1 (convert it to Level 2 or 3)"])
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())[:300]
            raise DataError(
                f"{path.name}, line {error.getLine()}, is not valid SBML: "
                f"{error.getShortMessage()}. {detail}"
            )
    if document.getModel() is None:
        raise DataError(f"{path.name} holds no <model>.")
    if features := list(_unsupported(document.getModel())):
        raise refusal(path, features)
    return document


def refusal(path: Path, features: list[str]) -> ModelError:
    more = f"; and {len(features) - 10} more" if len(features) > 10 else ""
    return ModelError(
        f"{path.name} uses what endosim cannot import exactly: {'; '.join(features[:10])}{more}. "
        "Remove or rewrite that in the file."
    )


def _text(path: Path) -> str:
    """The file's text without its XML declaration, on the same lines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_BYTES:
        raise DataError(f"{path.name} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    if data.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise DataError(f"{path.name} is an archive. Unpack it, and read the SBML file in it.")
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data[:200])
    encoding = next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)),
        declared[1].decode() if declared else "utf-8",
    )
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError):
        raise DataError(f"{path.name} is not text in {encoding}. Save it as UTF-8.") from None
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)


def _required_packages(path: Path, text: str) -> list[str]:
    """Also refuses what could make a parser fetch, expand or recurse without end."""
    parser = expat.ParserCreate()
    children = [0]
    required: list[str] = []

    def fail(problem: str) -> None:
        raise DataError(f"{path.name}, line {parser.CurrentLineNumber}, {problem}.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if len(children) == 1:
            if name != "sbml":
                fail(f"starts with <{tag[:40]}>, not <sbml>, so it is not an SBML file")
            for key, value in attributes.items():
                if key.endswith(":required") and value.strip() in ("true", "1"):
                    required.append(key.partition(":")[0])
        children[-1] += 1
        children.append(0)
        if len(children) > MAX_DEPTH:
            fail(f"is nested more than {MAX_DEPTH} deep")

    def end(tag: str) -> None:
        if children.pop() > MAX_OPERANDS and tag.rpartition(":")[2] in ("apply", "piecewise"):
            fail(f"has an operator with more than {MAX_OPERANDS} operands")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = lambda *_: fail(
        "has a DOCTYPE, which SBML does not use and whose entities are never expanded. Remove it"
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise DataError(f"{path.name} is not well-formed XML: {error}.") from None
    return required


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
