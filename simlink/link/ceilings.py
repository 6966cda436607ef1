"""The rates that remain as each idealisation is dropped, from which the gap to the measured throughput is explained.

These are predictions. No measured figure depends on them.
"""

import numpy as np

from precoders.rates import SHANNON, RateModel, layer_sinrs, mode_sinrs
from simlink.link.frame import Frame
from simlink.link.information import qam_information
from simlink.link.multiplex import Multiplex
from simlink.link.settings import FixedMcs, LinkSettings
from simlink.phy.mcs import BITS_PER_SYMBOL


def ceilings(link: LinkSettings, frame: Frame, multiplex: Multiplex, effective: np.ndarray) -> np.ndarray:
    """Sum rates on the true channel: Shannon's, at the block's length, and with QAM too.

    effective: [subcarrier, receiver, rx, layer], at unit noise including the receivers' estimation error.
    """
    finite = RateModel(blocklength=frame.data_times, error_probability=link.target_bler)
    streams = multiplex.payload_streams
    gains = multiplex.gains(effective, streams)
    total = np.zeros(3)
    for stream in streams:
        rule = link.stream_mcs.get(multiplex.names[stream], link.mcs)
        orders = (rule.bits_per_symbol,) if isinstance(rule, FixedMcs) else BITS_PER_SYMBOL
        decoders = np.array([gains[user, stream] for user in multiplex.decoders[stream]])
        modes, layers = (sinrs(decoders).reshape(len(decoders), -1) for sinrs in (mode_sinrs, layer_sinrs))
        shannon, short = SHANNON(modes), finite(modes)
        qam = max((qam_information(order, layers).sum(axis=1) - (shannon - short)).min() for order in orders)
        rates = np.array([shannon.min(), short.min(), np.clip(qam, 0.0, short.min())]) / frame.subcarriers
        total += rates * multiplex.shares[stream].sum()
    return total
