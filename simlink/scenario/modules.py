"""Finds the module of a user's `"module:function"` method, beside the scenario or in the working folder.

These folders never go on `sys.path`, where any library's optional import could run a file that happens to lie there.
They give only the modules that a scenario names, and those that these import in turn.
"""

import importlib
import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

from simlink.errors import ScenarioError


@dataclass
class OwnModules:
    """The last of Python's finders, so it hides nothing that is installed.

    folders: the latest scenario's come first. names: the modules that may come from them.
    """

    folders: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if path is not None or not (name in self.names or self._called_by_own_code()):
            return None
        if spec := PathFinder.find_spec(name, self.folders):
            self.names.add(name)
        return spec

    def _called_by_own_code(self) -> bool:
        callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe()))
        return any(str(caller).partition(".")[0] in self.names for caller in callers)

    def install(self) -> None:
        """Make this the finder of the process, as in a new worker."""
        sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, OwnModules)] + [self]


own_modules = OwnModules()


def make_importable(method: str, folder: Path | None) -> None:
    """See to it that the module beside the scenario, or else in the working folder, is the one that gets imported."""
    name = method.partition(":")[0].partition(".")[0]
    places = list(dict.fromkeys(str(place.resolve()) for place in (folder or Path(), Path())))
    importlib.invalidate_caches()
    own = PathFinder.find_spec(name, places) if name.isidentifier() and name != "__main__" else None
    if own is None:
        return
    earlier = name in own_modules.names
    own_modules.folders[:] = dict.fromkeys(places + own_modules.folders)
    own_modules.install()
    if name not in sys.modules and find_spec(name) is None:
        own_modules.names.add(name)
    if own.origin is None or _origin(name) == (wanted := Path(own.origin).resolve()):
        return
    if earlier:  # An earlier scenario's module of the same name.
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
