"""Breaks long Python statements at their brackets, as formatters do, without depending on one."""

import re

WIDTH = 100
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_INDENT = "    "


def wrapped(code: str, indent: str = "") -> list[str]:
    """The lines of one statement or, when indented, of one item within brackets."""
    if len(indent + code) <= WIDTH:
        return [indent + code]
    outline = _outline(code)
    for operators in (r"(?<= )[|&] ", r"(?<= )[<>]=? ", r"(?<= )[-+] ", r"(?<= )[*/] "):
        if indent and (cuts := [match.start() for match in re.finditer(operators, outline)]):
            return [line for piece in _cut(code, cuts) for line in wrapped(piece, indent)]
    brackets = [match.span() for match in re.finditer(r"[(\[{]_+[)\]}]", outline)]
    if not brackets:
        return [indent + code]
    start, end = max(brackets, key=lambda span: span[1] - span[0])
    head, body, tail = code[: start + 1], code[start + 1 : end - 1], code[end - 1 :]
    inner = indent + _INDENT
    items = _cut(body, [match.end() for match in re.finditer(", ", _outline(body))])
    is_list = head.endswith(("{", "=[", " ["))
    if not is_list and (len(items) == 1 or len(inner + body) <= WIDTH):
        items = [body]
    else:
        items[-1] += ","
    return [
        indent + head,
        *(line for item in items for line in wrapped(item, inner)),
        indent + tail,
    ]


def _outline(code: str) -> str:
    """The code with all that is within quotes or brackets blanked out."""
    letters, depth = [], 0
    for letter in _STRING.sub(lambda match: "_" * len(match[0]), code):
        depth -= letter in ")]}"
        letters.append("_" if depth else letter)
        depth += letter in "([{"
    return "".join(letters)


def _cut(code: str, cuts: list[int]) -> list[str]:
    return [code[start:end].strip() for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
