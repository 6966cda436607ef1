"""SDMA, NOMA and RSMA for single-antenna users."""

from precoders.miso import certified, linear, sca, wmmse
from precoders.miso.problem import MisoDownlink
from precoders.miso.region import RateRegion, rate_region, region_hull, region_weights

__all__ = [
    "MisoDownlink",
    "RateRegion",
    "certified",
    "linear",
    "rate_region",
    "region_hull",
    "region_weights",
    "sca",
    "wmmse",
]
