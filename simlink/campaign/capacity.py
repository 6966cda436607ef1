"""The dirty-paper bound of a case's drops: a reference for the report, on which no measured figure depends."""

import numpy as np

import precoders as pc
from simlink.link.csit import whole_channel
from simlink.model.channels import Channels
from simlink.scenario.case import Case

_LIMITS = ("power", "antenna_power", "sites", "site_power", "noise")


def dirty_paper_bounds(case: Case, truth: Channels, ris: np.ndarray | None) -> np.ndarray:
    """[drop], in bit per channel use: on the true channel with the coefficients [drop, element], within the limits."""
    limits = {name: case.arguments[name] for name in _LIMITS if name in case.arguments}
    channels = whole_channel(truth.collapsed(), ris)
    return np.array([pc.dirty_paper_bound(pc.Downlink.from_channel(each, **limits)) for each in channels])
