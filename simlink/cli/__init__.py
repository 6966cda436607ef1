"""The `simlink` command."""

import io
import signal
import sys

from simlink.cli.commands import app
from simlink.errors import SimlinkError, visible


def main() -> None:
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
