"""The `simlink` command."""

import signal
import sys

from simlink.cli.commands import app
from simlink.errors import SimlinkError


def main() -> None:
    # A polite kill keeps what is finished, like Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="simlink")
    except (SimlinkError, OSError) as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: out of memory; use fewer workers, antennas or symbols")
