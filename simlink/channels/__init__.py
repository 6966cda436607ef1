"""Channel models. Each is one file and one entry in `MODELS`."""

from simlink.channels.awgn import Awgn
from simlink.channels.base import ChannelModel
from simlink.channels.cellular import Rma, Uma, Umi
from simlink.channels.dataset import Dataset
from simlink.channels.delay_lines import Cdl, Tdl
from simlink.channels.fixed import Fixed
from simlink.channels.indoor import Factory, Office
from simlink.channels.rayleigh import Rayleigh
from simlink.channels.raytraced import Raytraced
from simlink.channels.rician import Rician
from simlink.channels.ris import Ris

MODELS: dict[str, type[ChannelModel]] = {
    "awgn": Awgn,
    "fixed": Fixed,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "umi": Umi,
    "uma": Uma,
    "rma": Rma,
    "inh": Office,
    "inf": Factory,
    "cdl": Cdl,
    "tdl": Tdl,
    "ris": Ris,
    "raytraced": Raytraced,
    "dataset": Dataset,
}

__all__ = ["MODELS", "ChannelModel"]
