"""Writes generated functions as LLVM assembly, in which each distinct operation occurs once.

Numba needs about a second for a hundred short formulas, and more than in proportion for many.
LLVM alone needs milliseconds. The text is written directly, as `llvmlite.ir` would double that.
"""

import struct
from collections.abc import Iterable, Sequence

Value = str
"""A register, a constant or a truth value, as LLVM spells it."""

ENTRY_POINT = "entry_point"
_ARGUMENTS = "ptr %slots, ptr %out"


def constant(number: float) -> Value:
    return f"0x{struct.pack('>d', number).hex()}"


class Body:
    """One function of the slots, with no branches. No operation traps: it gives inf or NaN."""

    def __init__(self) -> None:
        self.declarations: set[str] = set()
        self._registers: dict[str, Value] = {}
        self._lines: list[str] = []

    def slot(self, number: int) -> Value:
        return self._value(f"load double, ptr {self._element('%slots', number)}")

    def arithmetic(self, operation: str, left: Value, right: Value) -> Value:
        """`operation` is fadd, fsub, fmul, fdiv or frem."""
        return self._value(f"{operation} double {left}, {right}")

    def call(self, function: str, *arguments: Value) -> Value:
        """A function of C's mathematical library, or one of LLVM's own."""
        kinds = ", ".join("double" for _ in arguments)
        self.declarations.add(f"declare double @{function}({kinds}) nounwind memory(none)")
        listed = ", ".join(f"double {argument}" for argument in arguments)
        return self._value(f"call double @{function}({listed})")

    def compare(self, relation: str, left: Value, right: Value) -> Value:
        """A truth value. `relation` is one of those of LLVM's fcmp, such as olt."""
        return self._value(f"fcmp {relation} double {left}, {right}")

    def logic(self, operation: str, left: Value, right: Value) -> Value:
        """`operation` is and, or or xor."""
        return self._value(f"{operation} i1 {left}, {right}")

    def choose(self, condition: Value, one: Value, other: Value, kind: str = "double") -> Value:
        return self._value(f"select i1 {condition}, {kind} {one}, {kind} {other}")

    def write(self, number: int, value: Value) -> None:
        """Sets out[number]."""
        self._lines.append(f"store double {value}, ptr {self._element('%out', number)}")

    def returning(self, value: Value) -> str:
        """The finished instructions."""
        return "\n".join([*self._lines, f"ret double {value}"])

    def _element(self, array: str, number: int) -> Value:
        return self._value(f"getelementptr double, ptr {array}, i64 {number}")

    def _value(self, instruction: str) -> Value:
        if instruction not in self._registers:
            register = self._registers[instruction] = f"%v{len(self._registers)}"
            self._lines.append(f"{register} = {instruction}")
        return self._registers[instruction]


def module(bodies: Sequence[str], declarations: Iterable[str]) -> str:
    """Defines `ENTRY_POINT(number, slots, out)`, which runs the body of that number."""
    numbers = range(len(bodies))
    cases = " ".join(f"i64 {number}, label %case{number}" for number in numbers)
    lines = sorted(declarations)
    for number, body in enumerate(bodies):
        lines.append(f"define internal double @body{number}({_ARGUMENTS}) nounwind {{\n{body}\n}}")
    lines.append(f"define double @{ENTRY_POINT}(i64 %number, {_ARGUMENTS}) nounwind {{")
    lines.append(f"switch i64 %number, label %unknown [{cases}]")
    for number in numbers:
        lines.append(f"case{number}: %r{number} = tail call double @body{number}({_ARGUMENTS})")
        lines.append(f"ret double %r{number}")
    return "\n".join([*lines, f"unknown: ret double {constant(float('nan'))}", "}"])
