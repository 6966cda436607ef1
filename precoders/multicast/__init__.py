"""Multi-group multicast beamforming (Zhang, Dong and Liang)."""

from precoders.multicast.problem import Multicast

__all__ = ["Multicast"]
