"""Multi-group multicast beamforming (Zhang, Dong and Liang)."""

from precoders.multicast import methods
from precoders.multicast.fairness import scaling_bounds
from precoders.multicast.methods import inner_loops
from precoders.multicast.paper import InnerLoop
from precoders.multicast.problem import Multicast

__all__ = ["InnerLoop", "Multicast", "inner_loops", "methods", "scaling_bounds"]
