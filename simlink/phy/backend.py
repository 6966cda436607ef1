"""Loading TensorFlow and Sionna quietly, and only when they are needed."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from simlink.errors import SimlinkError
from simlink.phy.mcs import Kernels

# Device files of the NVIDIA and AMD drivers, and of GPUs under the Windows Subsystem for Linux.
GPU_DEVICES = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")


@cache
def load() -> None:
    """Import TensorFlow and Sionna without their start-up messages. Call it before importing either."""
    if "tensorflow" not in sys.modules:
        # Left set, as XLA reads them when it first compiles. A user's own values win.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    with _silenced_stderr(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import sionna.phy  # noqa: F401
        import tensorflow as tf

        for name in ("tensorflow", "absl"):
            logging.getLogger(name).setLevel(logging.ERROR)
        # Device discovery and the first compilation each write once, past every log level.
        tf.function(lambda x: x + 1, jit_compile=True, autograph=False)(tf.zeros(1))


@cache
def default_kernels() -> Kernels:
    """`"sionna"` if TensorFlow can use a GPU, otherwise `"fast"`."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if hidden or not any(Path(device).exists() for device in GPU_DEVICES):
        return "fast"
    load()
    import tensorflow as tf

    return "sionna" if tf.config.list_physical_devices("GPU") else "fast"


def sionna_file(*parts: str) -> Path:
    """A data file of the installed Sionna, found without importing it."""
    package = find_spec("sionna")
    if package is None or not package.submodule_search_locations:
        raise SimlinkError("Sionna is not installed, and it holds the 5G code tables: install sionna-no-rt")
    return Path(package.submodule_search_locations[0], *parts)


@contextmanager
def _silenced_stderr() -> Iterator[None]:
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
