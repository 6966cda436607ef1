"""Arrays that an option names as FILE or FILE:VARIABLE, because they are not in the channel's file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from simlink.errors import StorageError
from simlink.storage.importing.formats import files_of, naming, open_variables
from simlink.storage.importing.variables import Variables, choose, holds

_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".csv")


def located(name: str, variables: Variables) -> tuple[Sequence[Path], str | None] | None:
    """The other files that hold an array, and its name there. None if it can only be meant as one of `variables`."""
    if holds(variables, name):
        return None
    file, _, variable = name.rpartition(":")
    for path, inner in (name, None), (file, variable):
        # A pattern without a suffix, such as h*, is a mistyped one for variables.
        if "*" in path and not Path(path).suffix:
            continue
        if path and os.path.isfile((found := files_of(path))[0]):  # noqa: PTH113 (pathlib raises on odd names)
            return found, inner
    if Path(file or name).suffix.lower() in _SUFFIXES:
        raise StorageError(f"{file or name}: no such file")
    return None


@contextmanager
def with_others(variables: Variables, names: Iterable[str | None], parts: str | None) -> Iterator[Variables]:
    """The variables of a file, and under each of these names the one array of another file that it stands for."""
    with ExitStack() as stack:
        others = {}
        for name in filter(None, names):
            if place := located(name, variables):
                files, variable = place
                with naming(str(files[0])):
                    found = stack.enter_context(open_variables(files[0], None, parts))
                    chosen = choose(found, variable)
                if len(files) * len(chosen) > 1:
                    raise StorageError(f"{name} must be one array")
                # As a member it is never taken for the file's only array.
                others[name.lstrip("/")] = replace(found[chosen[0]], member=True)
        yield {**variables, **others}
