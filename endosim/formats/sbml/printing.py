"""Prints SymPy expressions as the MathML of SBML Level 3 Version 1, which every tool reads."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp

from endosim.errors import ModelError
from endosim.formats.sbml.document import library
from endosim.formats.sbml.mathml import FUNCTIONS, LOGIC, RELATIONS
from endosim.language.symbols import t

_OPERATORS = {
    **{
        kind: name.partition("_")[2].lower()
        for name, kind in (FUNCTIONS | RELATIONS | LOGIC).items()
    },
    **{sp.Add: "plus", sp.Mul: "times", sp.Pow: "power", sp.Abs: "abs", sp.log: "ln"},
}
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'

x, y = sp.symbols("x y", real=True)
# The midpoint rule, with steps of 1/2 and the term from the pole, on
# erfc x = (x/π) exp(−x²) ∫ exp(−u²) / (u² + x²) du. Its error is below 1e-15.
_NODES = [0.25 + 0.5 * n for n in range(12)]
_SERIES = sp.Add(*(math.exp(-u * u) / math.pi / (u * u + x**2) for u in _NODES))
_ERFC = x * sp.exp(-(x**2)) * _SERIES + 2 / (1 + sp.exp(4 * sp.pi * x))
_ANGLE = sp.Piecewise(
    (sp.atan(x / y), y > 0),
    (sp.atan(x / y) + sp.sign(x) * sp.pi, (y < 0) & sp.Ne(x, 0)),
    (sp.pi, y < 0),
    (sp.sign(x) * sp.pi / 2, True),
)
_DEFINED = {
    sp.Max: ("maximum", sp.Piecewise((x, x > y), (y, True))),
    sp.Min: ("minimum", sp.Piecewise((x, x < y), (y, True))),
    sp.Mod: ("modulo", x - y * sp.floor(x / y)),
    sp.Heaviside: ("step", sp.Piecewise((0, x < 0), (1, x > 0), (y, True))),
    sp.sign: ("sign", sp.Piecewise((-1, x < 0), (1, x > 0), (0, True))),
    sp.erfc: ("erfc", sp.Piecewise((0, x > 27), (2, x < -27), (_ERFC, True))),
    sp.erf: ("erf", 1 - sp.erfc(x)),
    sp.atan2: ("angle", _ANGLE),
}


class Ids:
    """Gives each thing a valid id of its own, as near to its name as can be."""

    def __init__(self) -> None:
        self.of: dict[Any, str] = {}
        self._taken: set[str] = set()

    def add(self, thing: Any, name: str) -> str:
        if thing not in self.of:
            spelt = "".join(map(_in_ascii, unicodedata.normalize("NFKD", name)))
            stem = re.sub(r"\W+", "_", re.sub(r"^\W+|\W+$", "", spelt))
            free = stem = stem if re.match("[A-Za-z_]", stem) else f"_{stem}"
            count = 1
            while free in self._taken:
                count += 1
                free = f"{stem}_{count}"
            self.of[thing] = free
            self._taken.add(free)
        return self.of[thing]


def _in_ascii(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        return re.sub("[^a-z]", "", name.split()[-1].lower())
    return letter if letter.isascii() else "" if unicodedata.combining(letter) else " "


class Printer:
    """Adds a function definition to the SBML model for each function that MathML lacks."""

    def __init__(self, model: Any, ids: Ids) -> None:
        self._model = model
        self._ids = ids

    def __call__(self, expression: sp.Basic) -> Any:
        return _parsed(self._print(expression, self._ids.of.__getitem__))

    def _print(self, part: sp.Basic, name: Callable[[sp.Symbol], str]) -> str:
        if part == t:
            return _TIME
        if part.is_Symbol:
            return f"<ci>{name(part)}</ci>"
        if part in (sp.true, sp.false):
            return f"<{str(part).lower()}/>"
        if part is sp.nan or part.is_number:
            return _number(part)
        if isinstance(part, sp.Piecewise):
            return f"<piecewise>{''.join(self._piece(p, name) for p in part.args)}</piecewise>"
        if isinstance(part, sp.ITE):
            return self._print(part.to_nnf(), name)
        if part.is_Mul and (steps := _guarding_steps(part)):
            off = sp.Or(*(sp.Eq(step, 0, evaluate=False) for step in steps), evaluate=False)
            piece = f"<piece>{_number(sp.S.Zero)}{self._print(off, name)}</piece>"
            return f"<piecewise>{piece}<otherwise>{self._apply(part, name)}</otherwise></piecewise>"
        return self._apply(part, name)

    def _apply(self, part: sp.Basic, name: Callable[[sp.Symbol], str]) -> str:
        operator, arguments = _OPERATORS.get(type(part)), part.args
        below = [f for f in sp.Mul.make_args(part) if f.is_Pow and f.exp.is_Integer and f.exp < 0]
        if below:
            operator, arguments = "divide", (part / sp.Mul(*below), 1 / sp.Mul(*below))
        operands = [self._print(argument, name) for argument in arguments]
        if operator:
            return f"<apply><{operator}/>{''.join(operands)}</apply>"
        call = f"<apply><ci>{self._function(type(part), len(operands))}</ci>{{}}{{}}</apply>"
        return call.format(operands[0], "") if len(operands) == 1 else reduce(call.format, operands)

    def _piece(self, piece: sp.Tuple, name: Callable[[sp.Symbol], str]) -> str:
        value, condition = piece
        if condition == sp.true:
            return f"<otherwise>{self._print(value, name)}</otherwise>"
        return f"<piece>{self._print(value, name)}{self._print(condition, name)}</piece>"

    def _function(self, kind: type, count: int) -> str:
        if kind not in _DEFINED:
            raise ModelError(f"SBML has no function {kind.__name__}. Write the formula without it.")
        if kind not in self._ids.of:
            name, body = _DEFINED[kind]
            variables = "".join(f"<bvar><ci>{v}</ci></bvar>" for v in (x, y)[:count])
            formula = _parsed(f"<lambda>{variables}{self._print(body, str)}</lambda>")
            definition = self._model.createFunctionDefinition()
            definition.setId(self._ids.add(kind, name))
            definition.setMath(formula)
        return self._ids.of[kind]


def _guarding_steps(product: sp.Mul) -> list[sp.Expr]:
    """In endosim a step that is off makes its product 0, even where the rest has no value."""
    steps = [x for x in product.args if isinstance(x, sp.Heaviside | sp.Piecewise)]
    always_defined = sum(x.is_Atom for x in product.args) == len(product.args) - 1
    return [] if always_defined else steps


def _number(number: sp.Expr) -> str:
    if number is sp.nan or not number.is_extended_real:
        return "<notanumber/>"
    if number.is_Integer and abs(number) < 2**31:
        return f'<cn type="integer">{number}</cn>'
    return "<pi/>" if number is sp.pi else f"<cn>{float(number)!r}</cn>"


def _parsed(mathml: str) -> Any:
    whole = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{mathml}</math>'
    return library().readMathMLFromString(whole)
