"""Machine code on disk, keyed on its source and on all that compiled it.

Numba's own cache needs a source file, trusts that file's time stamp, misses changes in the
functions that it calls, and fails on a cut-off entry. This one has one checked file for each
function and signature, and treats any trouble as a miss.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from endosim.version import __version__


def cache_folder() -> Path:
    return Path(os.environ.get("ENDOSIM_CACHE_DIR") or platformdirs.user_cache_dir("endosim"))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _versions() -> tuple[str, ...]:
    return __version__, numba.__version__, llvmlite.__version__, np.__version__, sys.version


def claim(key: str) -> bool:
    """True for the first process that asks with this key, and never if the folder is read-only."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        (cache_folder() / f"{digest(key, _versions())[:40]}.claimed").touch(exist_ok=False)
    except OSError:
        return False
    return True


class DiskCache(NullCache):
    """Stands in for the cache of a Numba function. `key` must determine the function's code."""

    def __init__(self, key: str) -> None:
        self._key = key

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:32], stored[32:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        path = self._path(signature, compiled.codegen)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            # Renaming is atomic, so other processes see a whole entry or none.
            Path(file.name).replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        machine = (codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        return (
            cache_folder() / f"{digest(self._key, str(signature), _versions(), machine)[:40]}.bin"
        )
