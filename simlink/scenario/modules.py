"""Finds the module of a user's `"module:function"` method."""

import importlib
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from simlink.errors import ScenarioError

_added: list[str] = []
"""The folders that are on `sys.path` for scenarios' sake. They come last, so they hide nothing that is installed."""


def make_importable(method: str, folder: Path | None) -> None:
    """See to it that the module beside the scenario, or else in the working folder, is the one that gets imported."""
    name = method.partition(":")[0].partition(".")[0]
    places = list(dict.fromkeys(str(place.resolve()) for place in (folder or Path(), Path())))
    theirs = [place for place in sys.path if place not in _added]
    _added[:] = [place for place in dict.fromkeys(places + _added) if place not in theirs]
    sys.path[:] = theirs + _added
    importlib.invalidate_caches()
    own = PathFinder.find_spec(name, places) if name.isidentifier() and name != "__main__" else None
    if own is None or own.origin is None or _origin(name) == (wanted := Path(own.origin).resolve()):
        return
    if (found := _origin(name)) and any(str(place) in _added for place in found.parents[:2]):
        # An earlier scenario's module of the same name.
        for loaded in [each for each in sys.modules if each.partition(".")[0] == name]:
            del sys.modules[loaded]
    if (found := _origin(name)) != wanted:
        raise ScenarioError(f'method "{method}": {wanted} is hidden by {found or "a module"} of that name; rename it')


def _origin(name: str) -> Path | None:
    """The file that `import name` gives."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = spec.origin if (spec := find_spec(name)) and spec.has_location else None
    return Path(file).resolve() if file else None
