"""Certified SDMA by a search over the powers of the dual uplink, which needs no convex solver."""
