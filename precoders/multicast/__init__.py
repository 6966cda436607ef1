"""Multi-group multicast beamforming (Zhang, Dong and Liang)."""

from precoders.multicast import methods
from precoders.multicast.fairness import scaling_bounds
from precoders.multicast.problem import Multicast

__all__ = ["Multicast", "methods", "scaling_bounds"]
