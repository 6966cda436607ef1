"""Under [ofdm], a design that leaves the method open gets one problem over all subbands where that can be stated."""

from dataclasses import replace

import precoders as pc
from simlink.scenario.case import Case


def widened(case: Case) -> Case:
    """A `miso_downlink` case as a `downlink` one, unless it names a method or an option that only that family has."""
    if case.family is not pc.MisoDownlink or case.method is not None or case.frame.subcarriers == 1:
        return case
    return (
        replace(case, family=pc.Downlink)
        if case.options.keys() <= pc.methods(pc.Downlink)["auto"].options.keys()
        else case
    )
