"""The compiled QAM demapper with the interface of Sionna's block."""

from typing import Any

import numpy as np
from sionna.phy import Block
from sionna.phy.mapping import Constellation

from simlink.phy.blocks.bridge import along_last_axis, ops, require
from simlink.phy.qam import demap


class Demapper(Block):
    """QAM symbols `[..., n]` and their noise variance to LLRs `[..., n * num_bits_per_symbol]`.

    The arguments are those of Sionna's demapper.
    """

    def __init__(
        self,
        demapping_method: str,
        constellation_type: str | None = None,
        num_bits_per_symbol: int | None = None,
        constellation: Any = None,
        hard_out: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, **ops.placement(device))
        require("demapping_method", demapping_method, "app", "maxlog")
        require("precision", self.precision, "single")
        self.constellation = Constellation.check_or_create(
            constellation_type=constellation_type,
            num_bits_per_symbol=num_bits_per_symbol,
            constellation=constellation,
            precision=precision,
            **ops.placement(device),
        )
        require("constellation_type", self.constellation.constellation_type, "qam")
        require("num_bits_per_symbol", self.constellation.num_bits_per_symbol, 2, 4, 6, 8, 10)
        self._exact = demapping_method == "app"
        self._hard_out = hard_out

    def call(self, y: Any, no: Any, prior: None = None) -> Any:
        require("prior", prior, None)
        variance = ops.broadcast_to(ops.tensor(no, ops.real_type(self), self), ops.lengths(y))
        size = None if y.shape[-1] is None else y.shape[-1] * self.constellation.num_bits_per_symbol
        return along_last_axis(self._demap_rows, [y, variance], size, ops.real_type(self))

    def _demap_rows(self, received: np.ndarray, variance: np.ndarray) -> np.ndarray:
        llr = demap(received, variance, self.constellation.num_bits_per_symbol, self._exact)
        return llr > 0 if self._hard_out else llr
