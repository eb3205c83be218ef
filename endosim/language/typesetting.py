"""Users' names in LaTeX, where they must stay text."""

import re

GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "  # noqa: SIM905
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
# These go outside \text, within which LaTeX, MathJax and MathML converters all escape differently.
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "_{}%#&$"},
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    **{"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "→": r"\to", "<": "<", ">": ">"},
}
_SIGN = re.compile(f"([{re.escape(''.join(_SIGNS))}])")
_LETTER = re.compile(f"({'|'.join(GREEK)}|[A-Za-z{''.join(GREEK.values())}])(?:_(\\w+)|([0-9]+))?")


def latex_text(text: str) -> str:
    """LaTeX, for math mode, that shows the text as it is."""
    pieces = filter(None, _SIGN.split(re.sub(r"\s", " ", text)))
    return "".join(f"{{{_SIGNS[p]}}}" if p in _SIGNS else f"\\text{{{p}}}" for p in pieces)


def latex_letter(letter: str, subscript: str = "") -> str:
    """One Latin or Greek letter, with any text below it."""
    below = subscript if subscript.isascii() and subscript.isdigit() else latex_text(subscript)
    return _SIGNS.get(letter, letter) + (f"_{{{below}}}" if subscript else "")


def latex_name(name: str) -> str:
    """Names such as kappa, k_on and M0 as a letter with a subscript; any other as text."""
    if match := _LETTER.fullmatch(name):
        letter, word, digits = match.groups("")
        return latex_letter(GREEK.get(letter, letter), word or digits)
    return latex_text(name)
