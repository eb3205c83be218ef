"""Reads measured time courses, from a wide or a long table, for a model's observables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from endosim.errors import DataError, closest, not_found
from endosim.formats.tables.headers import SECONDS, Column, Names, Role, classify, folded
from endosim.formats.tables.numerals import Numerals, is_missing, is_number
from endosim.formats.tables.sheets import Sheet, read_sheet
from endosim.language.model import Model

_FIELDS = ["scenario", "observable", "time", "value", "sd", "place"]


@dataclass(frozen=True)
class Measurements:
    table: pd.DataFrame
    """A row for each value, in an order that does not depend on the file's. The scenario is ""
    and the sd NaN where there is none; `place` tells the file, row and column."""
    unused: tuple[str, ...]
    """What the table holds that is left out."""
    notes: tuple[str, ...]
    """How the table was understood, where that is not plain."""


def read_measurements(given: Any, model: Model, sheet: str | None = None) -> Measurements:
    if not model.observables:
        raise DataError(f"{model.name!r} has no observables, so nothing in it can meet the data.")
    observables = Names(model.observables)

    def score(titles: Sequence[str]) -> int:
        roles = [classify(title[:200], observables).role for title in titles]
        return sum(role != "unused" for role in roles) if "time" in roles else 0

    return _Reader(read_sheet(given, score, sheet), model, observables).read()


class _Reader:
    def __init__(self, sheet: Sheet, model: Model, observables: Names) -> None:
        self._sheet, self._model, self._observables = sheet, model, observables
        self._columns = [classify(title[:200], observables) for title in sheet.header]
        self._scenarios = Names(model.scenarios)
        self._spellings: dict[str, str] = {}
        self._unused: dict[str, None] = {}
        self._notes: list[str] = []
        self._time = self._time_column()
        self._scenario = self._only("scenario")
        self._label: int | None = None
        self._pairs = self._long() or self._wide()

    def read(self) -> Measurements:
        table = pd.DataFrame(list(self._records()), columns=_FIELDS)
        if table.empty:
            raise DataError(
                " ".join([f"{self._sheet.source} has no values to fit.", *self._unused])
            )
        self._report_unused_columns()
        table["time"] *= self._time_factor()
        table = table.sort_values(_FIELDS[:-1], ignore_index=True)
        return Measurements(table, tuple(self._unused), tuple(self._notes))

    def _records(self) -> Iterator[tuple[Any, ...]]:
        sheet = self._sheet
        numeric = [self._time, *(x for pair in self._pairs for x in pair if x is not None)]
        numerals = Numerals(sheet, numeric)
        for row, cells in sheet.rows:
            if all(is_missing(cells[column]) for column, _ in self._pairs):
                self._pass_over(row, cells[self._time])
                continue
            if self._label is not None and not (name := self._labelled(row, cells[self._label])):
                continue
            time = numerals.read(row, self._time, cells[self._time])
            if not time >= 0:
                problem = "is missing" if math.isnan(time) else "is before 0, where a run starts"
                raise DataError(f"{sheet.place(row, self._time)}: the time {problem}.")
            scenario = self._scenario_of(row, cells)
            for column, spread in self._pairs:
                if math.isnan(value := numerals.read(row, column, cells[column])):
                    continue
                sd = math.nan if spread is None else numerals.read(row, spread, cells[spread])
                if spread is not None and sd <= 0:
                    raise DataError(
                        f"{sheet.place(row, spread)}: an sd must be above 0, not {sd:g}. "
                        "Give the error of the measurement, or leave the value out."
                    )
                observable = name if self._label is not None else self._columns[column].observable
                yield scenario, observable, time, value, sd, sheet.place(row, column)

    def _pass_over(self, row: object, time: Any) -> None:
        if str(time).casefold().strip("()[]") in SECONDS:
            raise DataError(
                f"{self._sheet.place(row, self._time)}: {time!r} is a unit. Remove this row, and "
                "put the unit in the header, as in 'Time (min)'."
            )
        if not (is_missing(time) or is_number(time)):
            self._unused[f"{self._sheet.source}, row {row} has no values, and is not used."] = None

    def _labelled(self, row: object, cell: Any) -> str | None:
        assert self._label is not None
        place = self._sheet.place(row, self._label)
        if cell == "":
            raise DataError(f"{place}: the value's observable is not named.")
        if (name := self._match(place, str(cell), self._observables)) is None:
            problem = not_found("observable", str(cell), self._model.observables)
            self._unused[f"The rows of {str(cell)!r} are not used: {problem}"] = None
        return name

    def _scenario_of(self, row: object, cells: list[Any]) -> str:
        if self._scenario is None:
            return ""
        cell, place = cells[self._scenario], self._sheet.place(row, self._scenario)
        if cell == "":
            raise DataError(f"{place}: the scenario is missing. Fill it in on every row.")
        label = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
        known = self._match(place, label, self._scenarios)
        if known is None and folded(label) in ("total", "sum", "mean", "average"):
            raise DataError(f"{place}: {label!r} looks like a summary of other rows. Remove it.")
        return known or self._spellings.setdefault(folded(label), label)

    def _match(self, place: str, text: str, names: Names) -> str | None:
        if len(matches := names.matches(text)) > 1:
            options = " or ".join(map(repr, matches))
            raise DataError(f"{place}: {text!r} may mean {options}. Write it as the model does.")
        return matches[0] if matches else None

    def _time_column(self) -> int:
        for number in self._all("time"):
            name = self._observables.exact.get(self._sheet.header[number])
            if name and len(self._all("time")) > 1:  # an observable called t, beside the time
                self._columns[number] = Column("value", name)
        if (column := self._only("time")) is not None:
            return column
        titles = ", ".join(map(self._sheet.title, range(min(len(self._columns), 12))))
        raise DataError(
            f"{self._sheet.source} has no time column: its header is {titles or 'empty'}. "
            "Head one column 'time', 't', 'Time (min)' or 'time_min', and the others with the "
            f"names of observables, such as {next(iter(self._model.observables))!r}."
        )

    def _long(self) -> list[tuple[int, int | None]]:
        """The column of values and that of their sd, if another column names the observables."""
        if not self._all("observable"):
            return []
        for role in ("value", "sd"):
            for number, title in enumerate(self._sheet.header):
                if title.casefold() == role:  # even if an observable has that name
                    self._columns[number] = Column(role)
        if (value := self._only("value")) is None:
            return []
        labels = self._all("observable")
        named = [x for x in labels if self._sheet.header[x].casefold() == "observable"]
        self._label = named[0] if len(named) == 1 else self._only("observable")
        return [(value, self._only("sd"))]

    def _wide(self) -> list[tuple[int, int | None]]:
        sheet = self._sheet
        for number, title in enumerate(sheet.header):
            if self._columns[number].role == "unused":
                self._match(f"{sheet.source}, column {number + 1}", title, self._observables)
        pairs = []
        for name in self._model.observables:
            columns = self._all("value", name)
            details = {self._columns[column].detail for column in columns}
            if len(details) < len(columns) or not all(x.startswith("replicate") for x in details):
                self._only("value", name)
            pairs += [(column, self._only("sd", name)) for column in columns]
        if not pairs:
            raise DataError(
                f"no column of {sheet.source} is named after an observable: its header is "
                f"{', '.join(map(sheet.title, range(min(len(sheet.header), 12))))}, and the model "
                f"has {', '.join(map(repr, self._model.observables))}. Rename the columns, or "
                "give a long table with the columns 'time', 'observable' and 'value'."
            )
        if (shared := self._only("sd")) is None:
            return pairs
        names = [self._columns[column].observable for column, _ in pairs]
        if len(set(names)) > 1 or pairs[0][1] is not None:
            raise DataError(
                f"{sheet.source}, column {sheet.title(shared)}: it is not clear whose sd this is. "
                f"Give each observable its own, as in '{names[0]}_sd'."
            )
        return [(column, shared) for column, _ in pairs]

    def _all(self, role: Role, observable: str | None = None) -> list[int]:
        kinds = ((column.role, column.observable) for column in self._columns)
        return [number for number, kind in enumerate(kinds) if kind == (role, observable)]

    def _only(self, role: Role, observable: str | None = None) -> int | None:
        found = self._all(role, observable)
        if len(found) > 1:
            first, second = (f"{x + 1} ({self._sheet.title(x)})" for x in found[:2])
            what, advice = f"the {role}", "Remove or rename one."
            if observable is not None:
                what += f" of {observable!r}"
                advice += f" Replicates go in rows, or in columns such as '{observable} rep 1'."
            raise DataError(
                f"{self._sheet.source}: columns {first} and {second} both give {what}. {advice}"
            )
        return found[0] if found else None

    def _report_unused_columns(self) -> None:
        sheet = self._sheet
        used = {self._time, self._scenario, self._label, *self._all("replicate")}
        used |= {column for pair in self._pairs for column in pair}
        for number, column in enumerate(self._columns):
            filled = [cells[number] for _, cells in sheet.rows if not is_missing(cells[number])]
            if number in used:
                if column.role == "value" and not filled:
                    self._unused[f"Column {sheet.title(number)} has no values."] = None
                elif column.observable and column.detail and "replicate" not in column.detail:
                    self._notes.append(
                        f"Column {sheet.title(number)} is taken in the model's unit."
                    )
            elif filled or sheet.header[number]:
                hint = ""
                if similar := closest(sheet.header[number], self._model.observables):
                    hint = f" Did you mean {similar[0]!r}?"
                elif self._scenario is None and 1 < len(set(map(str, filled))) <= len(filled) / 2:
                    hint = " If it tells conditions apart, head it 'scenario'."
                message = f"Column {sheet.title(number)} of {sheet.source} is not used.{hint}"
                self._unused[message] = None

    def _time_factor(self) -> float:
        given, wanted = self._columns[self._time].detail, self._model.time_unit
        if not given or wanted is None or given == wanted.casefold():
            return 1.0
        if given not in SECONDS or wanted.casefold() not in SECONDS:
            raise DataError(
                f"{self._sheet.source}, column {self._sheet.title(self._time)}: cannot convert "
                f"{given!r} to the model's {wanted!r}. Give the times in {wanted!r}, under 'time'."
            )
        if (factor := SECONDS[given] / SECONDS[wanted.casefold()]) != 1:
            self._notes.append(f"The times were converted from {given} to {wanted}.")
        return factor
