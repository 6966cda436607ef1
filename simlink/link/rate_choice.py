"""The earlier names of `simlink.link.mcs_table`."""

from simlink.link.mcs_table import McsTable as Ladder
from simlink.link.mcs_table import mcs_table as ladder

__all__ = ["Ladder", "ladder"]
