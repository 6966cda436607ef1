"""SDMA, NOMA and RSMA for single-antenna users."""

from precoders.miso.problem import MisoDownlink

__all__ = ["MisoDownlink"]
