"""One general downlink: any access scheme, groups, subbands, a surface, sensing and real power limits."""

from precoders.downlink import methods
from precoders.downlink.problem import Downlink

dirty_paper_bound = None
