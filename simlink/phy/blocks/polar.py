"""The compiled polar list decoder with the interface of Sionna's block."""

from typing import Any

import numpy as np
from sionna.phy import Block
from sionna.phy.fec.polar import Polar5GEncoder

from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import along_last_axis, check_size, ops, require
from simlink.phy.polar import PolarCode


class Polar5GDecoder(Block):
    """CRC-aided list decoding of an uplink code: LLRs `[..., n]` to bits `[..., k]`, and the CRC's verdict `[...]`.

    The arguments are those of Sionna's decoder. As there, `num_iter` has no effect on list decoding.
    """

    def __init__(
        self,
        enc_polar: Any,
        dec_type: str = "SCL",
        list_size: int = 8,
        num_iter: int = 20,
        return_crc_status: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, **ops.placement(device))
        if not isinstance(enc_polar, Polar5GEncoder):
            raise ScenarioError(f"enc_polar must be a Polar5GEncoder, not {type(enc_polar).__name__}")
        require("channel_type", enc_polar._channel_type, "uplink")
        require("dec_type", dec_type, "SCL", "hybSCL")
        require("return_crc_status", return_crc_status, True, False)
        self.k_target = enc_polar.k_target
        self.n_target = enc_polar.n_target
        self._return_crc_status = return_crc_status
        self._kernel = PolarCode(self.k_target, self.n_target, list_size, sionna_puncturing=True)

    def call(self, llr_ch: Any) -> Any:
        check_size(llr_ch, self.n_target)
        joined = along_last_axis(self._decode_rows, [llr_ch], self.k_target + 1, ops.real_type(self))
        return (joined[..., :-1], joined[..., -1] > 0) if self._return_crc_status else joined[..., :-1]

    def _decode_rows(self, llr: np.ndarray) -> np.ndarray:
        return np.column_stack(self._kernel.decode(np.ascontiguousarray(llr, np.float32)))
