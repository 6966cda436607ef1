"""The Gaussian interference channel: SISO, SIMO and MISO."""

from precoders.interference import certified, polyblock, pricing, wmmse
from precoders.interference.problem import InterferenceChannel

__all__ = ["InterferenceChannel", "certified", "polyblock", "pricing", "wmmse"]
