"""Ray tracing by Sionna RT, in a process of its own.

Dr.Jit aborts on an LLVM that does not suit it, and Mitsuba can crash on a faulty scene. In another process that
becomes a message. It also lets us choose the LLVM after this process has loaded any other.
"""

import os
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import loky

from simlink.errors import ScenarioError, SimlinkError
from simlink.phy.tracing import tracer
from simlink.phy.tracing.tracer import LLVM_ADVICE, LLVM_VARIABLE

_LLVM_PLACES = ("usr/lib*/libLLVM*.so*", "usr/lib/*/libLLVM*.so*", "usr/lib*/llvm*/lib*/libLLVM*.so*")
_IDLE_SECONDS = 120


def bundled_scenes() -> dict[str, Path]:
    """Sionna RT's own, by name. It is not loaded."""
    package = find_spec("sionna")
    folders = [Path(folder, "rt") for folder in (package and package.submodule_search_locations) or ()]
    if not (found := [folder for folder in folders if (folder / "scenes").is_dir()]):
        raise ScenarioError(
            'model = "raytraced" needs Sionna RT, which is not installed: pip install "sionna-rt>=2.2,<3", '
            "or install simlink with its extra [raytracing]"
        )
    return {path.stem: path for path in sorted(found[0].glob("scenes/*/*.xml"))}


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of one of `tracer`'s functions."""
    try:
        return _process(os.environ.get(LLVM_VARIABLE) or _newest_llvm()).submit(function, *arguments).result()
    except loky.BrokenProcessPool:
        _process.cache_clear()
        raise SimlinkError(
            "the ray tracer stopped without an answer. The usual cause is an LLVM that does not suit it: "
            f"{LLVM_ADVICE}. Otherwise check the scene, or lower channel.rays if memory ran out"
        ) from None


@cache
def _process(llvm: str) -> loky.ProcessPoolExecutor:
    # Loky would take a loaded scene for a leak, and start the process again.
    environment = {"LOKY_MAX_MEMORY_LEAK_SIZE": "8e9"} | ({LLVM_VARIABLE: llvm} if llvm else {})
    return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=tracer.keep_quiet, env=environment)


@cache
def _newest_llvm() -> str:
    """Dr.Jit would take the system's default, which may be older. Empty leaves the search to it."""
    found = [path for place in _LLVM_PLACES for path in Path("/").glob(place) if path.is_file()]
    versions = {path: re.search(r"\d+", path.resolve().name) for path in found}
    own = [(int(number[0]), str(path)) for path, number in versions.items() if number and _is_64_bit(path)]
    return max(own, default=(0, ""))[1]


def _is_64_bit(library: Path) -> bool:
    """Desktops often have a 32-bit LLVM too, for their graphics drivers."""
    with library.open("rb") as file:
        return file.read(5) == b"\x7fELF\x02"
