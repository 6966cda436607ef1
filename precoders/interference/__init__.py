"""The Gaussian interference channel: SISO, SIMO and MISO."""

from precoders.interference import certified, exhaustive, polyblock, pricing, wmmse
from precoders.interference.problem import InterferenceChannel

__all__ = ["InterferenceChannel", "certified", "exhaustive", "polyblock", "pricing", "wmmse"]
