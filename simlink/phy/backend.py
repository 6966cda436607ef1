"""Which Sionna is installed, and loading it quietly and only when it is needed.

Sionna 1.2 runs on TensorFlow and Sionna 2 on PyTorch. `operations()` gives the few tensor operations that differ.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

from simlink.errors import SimlinkError
from simlink.phy.mcs import Kernels

# Device files of the NVIDIA and AMD drivers, and of GPUs under the Windows Subsystem for Linux.
GPU_DEVICES = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")


@cache
def uses_torch() -> bool:
    """True with Sionna 2. The source decides, as two of Sionna's distributions can overwrite each other's files."""
    return "import torch" in sionna_file("phy", "config.py").read_text("utf-8")


@cache
def operations() -> Any:
    """`torch_ops` or `tensorflow_ops`, with Sionna and its framework imported without their start-up messages."""
    framework = "torch" if uses_torch() else "tensorflow"
    if framework == "tensorflow" and framework not in sys.modules:
        # Left set, as XLA reads them when it first compiles. A user's own values win.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    with silenced_stderr(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _import_bare_package()
        import_module("sionna.phy")
        module = import_module(f"simlink.phy.{framework}_ops")
        module.warm_up()
    return module


def load() -> None:
    """Import Sionna and its framework quietly. Call it before importing either."""
    operations()


@cache
def default_kernels() -> Kernels:
    """`"sionna"` if Sionna's framework can use a GPU, otherwise `"fast"`."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if hidden or not any(Path(device).exists() for device in GPU_DEVICES):
        return "fast"
    return "sionna" if operations().has_gpu() else "fast"


def sionna_file(*parts: str) -> Path:
    """A data file of the installed Sionna, found without importing it."""
    package = find_spec("sionna")
    folders = [Path(folder) for folder in (package and package.submodule_search_locations) or ()]
    if not (whole := [folder for folder in folders if (folder / "phy").is_dir()]):
        raise SimlinkError("Sionna is not installed, and it holds the 5G code tables: install sionna-no-rt")
    return whole[0].joinpath(*parts)


def _import_bare_package() -> None:
    """sionna-rt may have replaced Sionna's `__init__.py` by one that starts the ray tracer, which needs LLVM."""
    package = find_spec("sionna")
    if "sionna" in sys.modules or package is None or package.origin is None:
        return
    if "from . import rt" in Path(package.origin).read_text("utf-8"):
        sys.modules["sionna"] = module_from_spec(package)
        vars(sys.modules["sionna"])["__getattr__"] = _part_of_sionna


def _part_of_sionna(name: str) -> Any:
    if name not in ("phy", "sys", "rt"):
        raise AttributeError(f"module 'sionna' has no attribute {name!r}")
    return import_module(f"sionna.{name}")


@contextmanager
def silenced_stderr() -> Iterator[None]:
    """Discard what is written to file descriptor 2, which C++ libraries use directly."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        sys.stderr.flush()
        os.dup2(saved, 2)
        os.close(saved)
