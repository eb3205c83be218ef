"""Follows the submodels of the `comp` package before libSBML does, to keep that within bounds."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from endosim.errors import DataError

MAX_ELEMENTS = 200_000
MAX_NESTING = 30


def check_submodels(path: Path, document: Any, parse: Callable[[Path], Any]) -> None:
    """Refuses circles, a flat model that is too large, and files outside the model's folder."""
    top = path.resolve()
    documents = {top: document}
    within: list[tuple[Path, str]] = []

    def load(file: Path) -> Any:
        """Opens all that the file refers to as well, since libSBML may."""
        if file not in documents:
            documents[file] = parse(file)
            follow(file)
        return documents[file]

    def follow(file: Path) -> None:
        plugin = documents[file].getPlugin("comp")
        for external in plugin.getListOfExternalModelDefinitions() if plugin else ():
            load(_source(file, external.getSource(), top.parent))

    @cache
    def size(file: Path, name: str) -> int:
        """The elements of a model once it is flat. No name means the file's main model."""
        if (file, name) in within or len(within) > MAX_NESTING:
            raise DataError(
                f"{path.name}: the model {name!r} contains itself, or is nested more than "
                f"{MAX_NESTING} deep. Check the modelRef of each submodel."
            )
        within.append((file, name))
        model, plugin = documents[file].getModel(), documents[file].getPlugin("comp")
        if external := plugin and plugin.getExternalModelDefinition(name):
            found = size(_source(file, external.getSource(), top.parent), external.getModelRef())
        else:
            if name and not (model and model.getId() == name):
                model = plugin and plugin.getModelDefinition(name)
            if model is None:
                raise DataError(f"{file.name} has no model {name!r}, which a submodel refers to.")
            own = model.getPlugin("comp")
            found = model.getListOfAllElements().getSize() + 1
            found += sum(
                size(file, x.getModelRef()) for x in (own.getListOfSubmodels() if own else ())
            )
        within.pop()
        return found

    follow(top)
    if size(top, "") > MAX_ELEMENTS:
        raise DataError(
            f"{path.name} has more than the limit of {MAX_ELEMENTS:,} elements once its submodels "
            "are put in."
        )


def _source(file: Path, source: str, folder: Path) -> Path:
    found = (file.parent / source.removeprefix("file:")).resolve()
    if ":" in source.removeprefix("file:") or not found.is_relative_to(folder):
        raise DataError(
            f"{file.name} takes a model from {source[:200]!r}, but only files in its own folder or "
            "below are read. Put a copy there, and give its relative path as the source."
        )
    return found
