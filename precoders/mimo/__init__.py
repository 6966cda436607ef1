"""The multi-user MIMO downlink with finite blocklength and reconfigurable surfaces."""

from precoders.mimo import baselines, dinkelbach, fmp, wmmse
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.surface import Ris

__all__ = ["MimoDownlink", "Ris", "baselines", "dinkelbach", "fmp", "wmmse"]
