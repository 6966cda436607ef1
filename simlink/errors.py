"""Faults in the user's input or surroundings. The command line prints them without a traceback."""


class SimlinkError(Exception):
    """The base of them all."""


class ScenarioError(SimlinkError, ValueError):
    """A scenario, or a setting given from Python, cannot be run."""


class StorageError(SimlinkError):
    """A file cannot be read or written."""


class CampaignError(SimlinkError):
    """Workers or a scheduler cannot do the work."""


class RadioError(SimlinkError):
    """A radio is absent, stalled or broken."""
