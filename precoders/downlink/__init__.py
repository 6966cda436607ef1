"""One general downlink: any access scheme, groups, subbands, a surface, sensing and real power limits."""

from precoders.downlink import certified, linear, methods
from precoders.downlink.dirty_paper import dirty_paper_bound
from precoders.downlink.problem import Downlink

__all__ = ["Downlink", "certified", "dirty_paper_bound", "linear", "methods"]
