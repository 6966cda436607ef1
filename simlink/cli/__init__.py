"""The `simlink` command."""

import io
import signal
import sys
import warnings
from typing import Any

from simlink.cli.commands import app
from simlink.errors import SimlinkError, SimlinkWarning, visible

_format_warning = warnings.formatwarning


def _format_note(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> str:
    if issubclass(category, SimlinkWarning):
        return visible(f"note: {message}\n")
    return _format_warning(message, category, *where, **more)


def main() -> None:
    warnings.formatwarning = _format_note
    # A polite kill keeps what is finished, like Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="simlink")
    except (SimlinkError, OSError) as error:
        sys.exit(visible(f"error: {error}"))
    except MemoryError:
        sys.exit("error: out of memory; use fewer workers, antennas or symbols")
