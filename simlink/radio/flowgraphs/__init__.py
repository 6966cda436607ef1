"""GNU Radio scripts. They run in GNU Radio's own Python, so simlink only reads them as text, and never imports them."""

import re
from collections.abc import Mapping
from math import isfinite
from pathlib import Path

from simlink.errors import RadioError

DEVICES = "uhd", "soapy"
_PART = re.compile(r"^from simlink\.radio\.flowgraphs\.(\w+) import .*\n", re.MULTILINE)


def script(device: str | None, options: Mapping[str, str | float | None]) -> str:
    """One file that needs nothing of simlink. options: defaults for a device's script, by their flag."""
    given = {flag: value for flag, value in options.items() if value is not None}
    if device not in (None, *DEVICES):
        raise RadioError(f"--device: expected {' or '.join(DEVICES)}, got {device!r:.40}")
    if device is None and given:
        raise RadioError(f"{next(iter(given))} sets up a device, so it needs --device {' or '.join(DEVICES)}")
    for flag, value in given.items():
        if not (value.strip() if isinstance(value, str) else isfinite(value)):
            raise RadioError(f"{flag}: it must be neither empty nor infinite, got {value!r}")
        if flag == "--frequency-hz" and float(value) <= 0:
            raise RadioError(f"{flag}: it must be positive, got {value!r}")
    preset = [f"{flag}={value}" for flag, value in given.items()]
    text = _with_parts(f"{device}_device" if device else "channel", set())
    return text.replace("PRESET: list[str] = []", f"PRESET: list[str] = {preset!r}")


def _with_parts(name: str, included: set[str]) -> str:
    """A module's text, with that of its neighbours in place of their imports."""
    if name in included:
        return ""
    included.add(name)
    text = (Path(__file__).parent / f"{name}.py").read_text("utf-8")
    return _PART.sub(lambda line: _with_parts(line[1], included), text)
