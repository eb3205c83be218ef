"""Strict, bounded JSON: from text or bytes to plain data, and back."""

import json
import math
import re
from collections import Counter
from itertools import accumulate
from typing import Any

from endosim.errors import DataError, ModelError
from endosim.language.base import describe
from endosim.language.evaluation import MAX_DIGITS

MAX_BYTES = 10_000_000
MAX_NESTING = 100
MAX_CONTAINERS = 200_000
"""Lists and objects in one file."""

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(r"[\[\]{}]")


class ModelFileError(DataError, ModelError):
    """A saved model that cannot be read, whether the fault is the file's or the model's."""


def parse(given: str | bytes) -> Any:
    """The data in JSON text. Bytes may be UTF-8, UTF-16 or UTF-32, with or without a mark."""
    if not isinstance(given, str | bytes | bytearray):
        raise ModelFileError(
            f"from_json takes the text of a JSON file, not {describe(given)}. "
            'Write es.Model.from_json(Path("model.json").read_bytes()).'
        )
    _check_length(given)
    text = (given if isinstance(given, str) else _decoded(given)).lstrip("\ufeff")
    if not text.strip():
        raise ModelFileError("the JSON is empty. Save the model again, with model.to_json().")
    unclosed = check_limits(text)
    try:
        return json.loads(
            text,
            object_pairs_hook=_without_repeats,
            parse_int=_whole_number,
            parse_float=_finite_number,
            parse_constant=_finite_number,
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        if "{" not in text:
            advice = "A saved model starts with '{'; give the file's contents, not its name."
        elif not text.lstrip().startswith("{"):
            advice = "Remove what stands before the first '{' and after the last '}'."
        elif unclosed and (error.pos >= len(text.rstrip()) - 6 or "Unterminated" in error.msg):
            advice = "It seems to be cut off. Copy or save it again."
        else:
            advice = "Correct it there, or save the model again."
        problem = error.msg.removesuffix(" at").removesuffix(" starting")
        raise ModelFileError(f"this is not valid JSON: {problem} at {place}. {advice}") from None


def check_limits(text: str) -> bool:
    """Refuses text past a limit, without parsing it. Tells whether a bracket is left open."""
    _check_length(text)
    brackets = _BRACKET.findall(_STRING.sub("", text))
    depths = [0, *accumulate(1 if b in "[{" else -1 for b in brackets[: 2 * MAX_CONTAINERS + 1])]
    if max(depths) > MAX_NESTING:
        raise ModelFileError(
            f"the JSON is nested more than {MAX_NESTING} levels deep, which is the limit. "
            "Simplify the deepest expression."
        )
    if len(brackets) > 2 * MAX_CONTAINERS:
        raise ModelFileError(
            f"the JSON is too large: it holds more than {MAX_CONTAINERS:,} lists and objects, "
            "which is the limit. Keep a model of this size as a Python file."
        )
    return depths[-1] > 0


def render(data: Any, indent: str = "") -> str:
    """Indented JSON in ASCII, with each expression and each object of plain values on one line."""
    inner = f"{indent}  "
    if isinstance(data, dict) and any(isinstance(value, dict | list) for value in data.values()):
        lines = (f"{inner}{json.dumps(key)}: {render(value, inner)}" for key, value in data.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return "[\n" + ",\n".join(inner + render(item, inner) for item in data) + f"\n{indent}]"
    return json.dumps(data, allow_nan=False)


def _check_length(given: str | bytes) -> None:
    if len(given) > MAX_BYTES:
        raise ModelFileError(
            f"the JSON is too large: the limit is {MAX_BYTES // 10**6} MB. Check that it is a "
            "model, and keep a model of this size as a Python file."
        )


def _decoded(raw: bytes) -> str:
    encoding = json.detect_encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        if error.end >= len(error.object):
            raise ModelFileError(
                f"the JSON is cut off in line {line}. Copy or save it again."
            ) from None
        raise ModelFileError(
            f"line {line} of the JSON is not Unicode text. Save the file as UTF-8."
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ModelFileError(f"the JSON gives {describe(key)} twice in one object. Keep one.")
    return found


def _whole_number(digits: str) -> int:
    if len(digits.lstrip("-")) > MAX_DIGITS:
        raise ModelFileError(
            f"the JSON holds a number of {len(digits):,} digits; the limit is {MAX_DIGITS}."
        )
    return int(digits)


def _finite_number(digits: str) -> float:
    if not math.isfinite(number := float(digits)):
        raise ModelFileError(
            f"the JSON holds {describe(digits)}, which is not a finite number. Correct it."
        )
    return number
