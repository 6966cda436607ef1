"""Channel models. Each is one file and one entry in `MODELS`."""

from simlink.channels.awgn import Awgn
from simlink.channels.base import ChannelModel
from simlink.channels.rayleigh import Rayleigh
from simlink.channels.rician import Rician

MODELS: dict[str, type[ChannelModel]] = {
    "awgn": Awgn,
    "rayleigh": Rayleigh,
    "rician": Rician,
}

__all__ = ["MODELS", "ChannelModel"]
