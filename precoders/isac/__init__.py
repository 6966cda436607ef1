"""Integrated sensing and communication."""

from precoders.isac import certified, mccormick, wmmse_sdr
from precoders.isac.problem import Isac

__all__ = ["Isac", "certified", "mccormick", "wmmse_sdr"]
