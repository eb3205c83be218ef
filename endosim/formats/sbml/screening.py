"""Looks at a file before libSBML does, which so sees only plain XML of a sane size."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from endosim.errors import DataError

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


class Screened(NamedTuple):
    text: str
    """On the file's own lines, without the required packages that it does not use."""
    packages: list[str]
    """The names of the required packages that it uses."""


def screened(path: Path) -> Screened:
    """Refuses what could make a parser fetch, expand or recurse without end."""
    text = _decoded(path)
    root, used = _scan(path, text)
    packages = []
    for key, value in root.items():
        prefix, _, name = key.partition(":")
        if name != "required" or value.strip() not in ("true", "1"):
            continue
        namespace = root.get(f"xmlns:{prefix}", prefix)
        if used & {prefix, namespace}:
            named = re.search(r"/level3/version\d+/(\w+)/", namespace)
            packages.append(named[1] if named else prefix)
            if packages[-1] == "comp":
                # libSBML flattens it under no other prefix.
                own = re.escape(prefix)
                uses = rf"(?<=[</]){own}(?=:)|(?<=\s){own}(?=:\w+\s*=)|(?<=xmlns:){own}(?=\s*=)"
                text = re.sub(uses, "comp", text)
        else:
            for attribute in (key, f"xmlns:{prefix}"):
                pattern = rf"""(?<=\s){re.escape(attribute)}\s*=\s*("[^"]*"|'[^']*')"""
                text = re.sub(pattern, _line_ends, text)
    return Screened(text, packages)


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def _decoded(path: Path) -> str:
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
    return re.sub(r"\A\s*<\?xml\s[^>]*>", _line_ends, text)


def _scan(path: Path, text: str) -> tuple[dict[str, str], set[str]]:
    """The root's attributes, and the prefixes and namespaces that occur below it."""
    parser = expat.ParserCreate()
    children = [0]
    root: dict[str, str] = {}
    used: set[str] = set()

    def fail(problem: str) -> None:
        raise DataError(f"{path.name}, line {parser.CurrentLineNumber}, {problem}.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(children) > 1:
            used.update(name.partition(":")[0] for name in (tag, *attributes) if ":" in name)
            used.update(value for name, value in attributes.items() if name.startswith("xmlns"))
        elif tag.rpartition(":")[2] == "sbml":
            root.update(attributes)
        else:
            fail(f"starts with <{tag[:40]}>, not <sbml>, so it is not an SBML file")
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
    return root, used
