"""Finds a table in a text file, a workbook or a DataFrame, and gives its cells as they are.

pandas' readers guess at types and forget row numbers, and a message about a cell needs both.
"""

import codecs
import contextlib
import csv
import io
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from endosim.errors import DataError, not_found
from endosim.language.base import describe

MAX_BYTES = 20_000_000
MAX_CELLS = 1_000_000
_MAX_UNPACKED_BYTES = 100_000_000
_HEADER_WITHIN = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

Row = tuple[Any, list[Any]]
"""A row's number, or its label in a DataFrame, and its cells. An empty cell is ""."""

Score = Callable[[Sequence[str]], int]
"""How much a row looks like the header; 0 if not at all."""


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]
    delimiter: str = ""

    def place(self, row: object, column: int) -> str:
        return f"{self.source}, row {row}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return describe(self.header[column]) if self.header[column] else str(column + 1)


def read_sheet(given: Any, score: Score, sheet: str | None = None) -> Sheet:
    """The table under the row with the best score; with no such row, under the widest."""
    if isinstance(given, pd.DataFrame):
        return _from_frame(given)
    if not isinstance(given, str | os.PathLike):
        raise DataError(f"a table must be a file's path or a DataFrame, not {describe(given)}.")
    path = Path(given).expanduser()
    raw = _contents(path)
    if raw.startswith(b"PK\x03\x04"):
        return _from_workbook(str(path), raw, score, sheet)
    if sheet is not None:
        raise DataError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    return _from_text(str(path), _decoded(str(path), raw), score)


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"cannot read {describe(str(path))}: {reason}.") from None
    if len(raw) > MAX_BYTES:
        raise DataError(f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for a table.")
    return raw


def _decoded(source: str, raw: bytes) -> str:
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:4]:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    with contextlib.suppress(UnicodeError):
        if encodings:
            text = raw.decode(encodings[0])
        else:
            # Byte by byte, since a file that was edited in two programs may hold both.
            text = re.sub("[\udc80-\udcff]", _as_windows, raw.decode(errors="surrogateescape"))
        if "\0" not in text:
            return text.translate(_INVISIBLE)
    raise DataError(
        f"{source} is neither an .xlsx workbook nor text in UTF-8, UTF-16 or Windows-1252. "
        "Save it as CSV (UTF-8) or .xlsx."
    )


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252")


def _from_text(source: str, text: str, score: Score) -> Sheet:
    quotes_close = text.count('"') % 2 == 0

    def rows(delimiter: str) -> Iterator[Row]:
        lines = io.StringIO(text, newline=None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if reader.line_num > number and not quotes_close:
                    raise csv.Error("a quotation mark is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise DataError(f"{source}, row {number}: {error}.") from None

    def merit(delimiter: str) -> tuple[int, int]:
        best = (0, 0)
        with contextlib.suppress(DataError):
            for row in _top(rows(delimiter)):
                best = max(best, _merit(row, score))
        return best

    delimiter = max(",;\t|", key=merit)
    if not merit(delimiter)[0] and merit(" ")[0]:
        delimiter = " "
    return _below_header(source, _tidied(source, rows(delimiter)), score, delimiter)


def _from_workbook(source: str, raw: bytes, score: Score, wanted: str | None) -> Sheet:
    try:
        sheets = _worksheets(source, raw, wanted)
    except DataError:
        raise
    except Exception:  # A damaged workbook fails in zipfile, in XML or anywhere in openpyxl.
        raise DataError(
            f"{source} is not a whole .xlsx workbook. Save it again as .xlsx or CSV."
        ) from None
    found = [name for name, rows in sheets.items() if any(_merit(x, score)[0] for x in _top(rows))]
    if len(found) > 1:
        raise DataError(
            f"{source} has a table on each of the sheets {', '.join(map(repr, found))}. "
            "Name one with sheet= (--sheet), or join them."
        )
    name = found[0] if found else max(sheets, key=lambda name: len(sheets[name]))
    return _below_header(f"{source}, sheet {name!r}", sheets[name], score)


def _worksheets(source: str, raw: bytes, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    if sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > _MAX_UNPACKED_BYTES:
        raise _too_many_cells(source)

    def rows(name: str) -> Iterator[Row]:
        for book in books:
            # The size that a file states for a sheet is often wrong.
            book[name].reset_dimensions()
        pairs = zip(*(book[name].iter_rows(values_only=True) for book in books), strict=True)
        for number, (values, formulas) in enumerate(pairs, 1):
            # A formula that was never calculated must not pass for a missing value.
            uncalculated = (f if x is None else x for x, f in zip(values, formulas, strict=True))
            yield number, list(uncalculated)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        books = [
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=calculated)
            for calculated in (True, False)
        ]
        names = [sheet.title for sheet in books[0].worksheets]
        if wanted is not None and wanted not in names:
            raise DataError(f"in {source}, {not_found('sheet', wanted, names)}")
        return {name: _tidied(source, rows(name)) for name in names if wanted in (None, name)}


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if frame.size > MAX_CELLS:
        raise _too_many_cells("the table")
    labels = list(frame.index) if frame.index.is_unique else list(range(len(frame)))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = _tidied("the table", zip(labels, cells, strict=True))
    return _sheet("the table", [str(_tidy(name)) for name in frame.columns], rows, "")


def _tidied(source: str, rows: Iterable[Row]) -> list[Row]:
    """Without empty rows, empty cells at the ends of rows, and spaces around text."""
    kept, count = [], 0
    for number, cells in rows:
        if (count := count + len(cells)) > MAX_CELLS:
            raise _too_many_cells(source)
        cells = list(map(_tidy, cells))
        while cells and _is_empty(cells[-1]):
            cells.pop()
        if cells:
            kept.append((number, cells))
    return kept


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    return "" if cell is None else cell


def _is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def _top(rows: Iterable[Row]) -> Iterator[Row]:
    return itertools.islice(rows, _HEADER_WITHIN)


def _titles(row: Row) -> list[str]:
    titles = [str(_tidy(cell)) for cell in row[1]]
    # NumPy writes its header as a comment.
    return [re.sub(r"^#\s+|^#(?=time)", "", title) for title in titles[:1]] + titles[1:]


def _merit(row: Row, score: Score) -> tuple[int, int]:
    titles = _titles(row)[:1000]
    return score(titles), sum(bool(re.match(r"[^\W\d]", title)) for title in titles)


def _below_header(source: str, rows: list[Row], score: Score, delimiter: str = "") -> Sheet:
    if not rows:
        raise DataError(f"{source} is empty.")
    merits = [_merit(row, score) for row in _top(rows)]
    first = merits.index(max(merits))
    header, below = rows[first], []
    for (number, _), (points, _) in zip(rows[:first], merits, strict=False):
        if points > 1:
            raise DataError(
                f"{source} has a header in row {number} and another in row {header[0]}. "
                "Keep one table in a file."
            )
    for number, cells in rows[first + 1 :]:
        is_comment = isinstance(cells[0], str) and re.match(r"#(\s|#|$)", cells[0])
        if cells == header[1] or is_comment:
            continue
        if delimiter == "," and len(cells) > len(header[1]) and max(merits)[0]:
            raise DataError(
                f"{source}, row {number}, column {len(cells)}: the header has only "
                f"{len(header[1])} columns. If numbers have decimal commas, part the columns "
                "with semicolons; otherwise give the column a name."
            )
        below.append((number, cells))
    return _sheet(source, _titles(header), below, delimiter)


def _sheet(source: str, header: list[str], rows: list[Row], delimiter: str) -> Sheet:
    width = max([len(header), *(len(cells) for _, cells in rows)])
    if width * len(rows) > MAX_CELLS:
        raise _too_many_cells(source)
    full = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    return Sheet(source, header + [""] * (width - len(header)), full, delimiter)


def _too_many_cells(source: str) -> DataError:
    return DataError(f"{source} has more than {MAX_CELLS:,} cells, the limit for a table.")
