"""Faults in the user's input or surroundings. The command line prints them without a traceback."""

import re

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """Text with the characters that would command a terminal, or turn its writing round, spelled out as escapes."""
    return _CONTROLS.sub(lambda control: control[0].encode("unicode_escape").decode(), text)


class SimlinkError(Exception):
    """The base of simlink's errors. Messages can quote files, so they are made safe to print."""

    def __str__(self) -> str:
        return visible(super().__str__())


class SimlinkWarning(UserWarning):
    """The input was used, but may not mean what was intended. The command line prints it as a note."""


class ScenarioError(SimlinkError, ValueError):
    """A scenario, or a setting given from Python, cannot be run."""


class StorageError(SimlinkError):
    """A file cannot be read or written."""


class CampaignError(SimlinkError):
    """Workers or a scheduler cannot do the work."""


class RadioError(SimlinkError):
    """A radio is absent, stalled or broken."""
