"""Writes files whole or not at all, and keeps users' text harmless in names and spreadsheets."""

import os
import re
import signal
import tempfile
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from endosim.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

_LONGEST_NAME = 120  # bytes, which leaves room for a suffix within the usual 255
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a draft path to write, which takes the place of `path` if the block succeeds."""
    # Resolved, so that a symbolic link goes on pointing at the new file.
    target = Path(path).expanduser().resolve()
    with replacing_in(target.parent) as drafts:
        yield drafts / target.name


@contextmanager
def replacing_in(folder: PathLike) -> Iterator[Path]:
    """Gives an empty folder, whose files all move into `folder` if the block succeeds."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".endosim-", dir=folder) as scratch:
            yield Path(scratch)
            drafts = sorted(Path(scratch).iterdir())
            for draft in drafts:
                if (folder / draft.name).is_dir():
                    raise DataError(f"{folder / draft.name} is a folder. Choose another name.")
            with _uninterrupted():
                for draft in drafts:
                    draft.replace(folder / draft.name)
    except (FileExistsError, NotADirectoryError):
        raise DataError(
            f"cannot write in {folder}: a file is in its way. Choose another."
        ) from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DataError(f"cannot write in {folder}: {reason}.") from None


def check_writable(folder: Path) -> None:
    """Refuses a folder that cannot be written, before the work of filling it is done."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise DataError(f"cannot write in {folder}: {nearest} is a file. Choose another folder.")
    if not os.access(nearest, os.W_OK):
        raise DataError(f"cannot write in {folder}: permission denied. Choose another folder.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C, so that old and new files are not left mixed."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            signal.raise_signal(signal.SIGINT)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_csv(path: PathLike, table: "pd.DataFrame") -> None:
    """Writes a table's columns, not its index. Text that looks like a formula gets a leading '."""
    guarded = table.rename(columns=_as_text)
    for number, kind in enumerate(guarded.dtypes):
        if kind.kind == "O":
            guarded.isetitem(number, guarded.iloc[:, number].map(_as_text))
    text = guarded.to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def safe_name(name: str) -> str:
    """A file name like `name` that stays in its folder, on any system and in any shell."""
    plain = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name))
    plain = plain.encode()[:_LONGEST_NAME].decode(errors="ignore").lstrip("._+-").rstrip("._")
    return f"_{plain}" if _WINDOWS_DEVICES.match(plain) else plain or "unnamed"


def safe_names(names: Iterable[str]) -> list[str]:
    """A `safe_name` for each, numbered where two would clash on a disk that ignores case."""
    taken: dict[str, str] = {}
    for name in names:
        candidate, number = safe_name(name), 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{safe_name(name)}-{number}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
