"""The compiled LDPC kernels with the interface of Sionna's blocks."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import Block
from sionna.phy.fec import ldpc

from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import along_last_axis, check_size, require
from simlink.phy.ldpc.decoder import Decoder
from simlink.phy.ldpc.encoder import Encoder
from simlink.phy.ldpc.graph import INFO_COLUMNS, LdpcCode

_LLR_MAX = 20.0


class LDPC5GEncoder(ldpc.LDPC5GEncoder):
    """Sionna's encoder with a compiled `call`: bits `[..., k]` to `[..., n]`. Sionna's decoder accepts it too."""

    def __init__(
        self,
        k: int,
        n: int,
        num_bits_per_symbol: int | None = None,
        bg: str | None = None,
        precision: str | None = None,
    ) -> None:
        super().__init__(k=k, n=n, num_bits_per_symbol=num_bits_per_symbol, bg=bg, precision=precision)
        self._kernel = Encoder(_code_of(self))

    def call(self, bits: Any) -> Any:
        check_size(bits.shape, self.k)
        return along_last_axis(self._encode_rows, [bits], self.n, self.rdtype)

    def _encode_rows(self, bits: np.ndarray) -> np.ndarray:
        ones = bits == 1
        if np.count_nonzero(ones) != np.count_nonzero(bits):
            raise ValueError("the input must be binary")
        words = self._kernel(ones.view(np.uint8))
        return words if self.num_bits_per_symbol is None else words.take(self.out_int, axis=1)


class LDPC5GDecoder(Block):
    """Layered decoding of LLRs `[..., n]` to `[..., k]`, or to `[..., n]` without `return_infobits`.

    The arguments are those of Sionna's decoder. Hard decisions stop at the first codeword; soft outputs take all
    `num_iter` iterations.
    """

    def __init__(
        self,
        encoder: Any,
        cn_update: str = "boxplus-phi",
        vn_update: str = "sum",
        cn_schedule: str = "layered",
        hard_out: bool = True,
        return_infobits: bool = True,
        num_iter: int = 20,
        llr_max: float = _LLR_MAX,
        v2c_callbacks: None = None,
        c2v_callbacks: None = None,
        prune_pcm: bool = True,
        return_state: bool = False,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        if not isinstance(encoder, ldpc.LDPC5GEncoder):
            raise ScenarioError(f"encoder must be an LDPC5GEncoder, not {type(encoder).__name__}")
        require("cn_update", cn_update, "boxplus-phi", "boxplus")
        require("vn_update", vn_update, "sum")
        require("cn_schedule", cn_schedule, "layered")
        require("hard_out", hard_out, True, False)
        require("return_infobits", return_infobits, True, False)
        require("llr_max", float(llr_max), _LLR_MAX)
        require("v2c_callbacks", v2c_callbacks, None, [])
        require("c2v_callbacks", c2v_callbacks, None, [])
        require("prune_pcm", prune_pcm, True, False)  # bits that were never sent change no result
        require("return_state", return_state, False)
        self.encoder = encoder
        self.num_iter = num_iter
        self._hard_out = hard_out
        self._code = _code_of(encoder)
        self._kernel = Decoder(self._code, num_iter)
        self._outputs = np.arange(encoder.k) if return_infobits else self._code.sent()
        if not return_infobits and encoder.num_bits_per_symbol is not None:
            self._outputs = self._outputs[encoder.out_int]
        self._bits_suffice = hard_out and return_infobits

    def call(self, llr_ch: Any, /, *, num_iter: int | None = None, msg_v2c: None = None) -> Any:
        require("msg_v2c", msg_v2c, None)
        check_size(llr_ch.shape, self.encoder.n)
        iterations = tf.get_static_value(self.num_iter if num_iter is None else num_iter)
        if iterations is None:
            raise ScenarioError("num_iter must be a constant, not a symbolic tensor")
        kernel = self._kernel if iterations == self._kernel.iterations else Decoder(self._code, int(iterations))
        return along_last_axis(lambda llr: self._decode_rows(kernel, llr), [llr_ch], len(self._outputs), self.rdtype)

    def _decode_rows(self, kernel: Decoder, llr: np.ndarray) -> np.ndarray:
        if self.encoder.num_bits_per_symbol is not None:
            llr = llr.take(self.encoder.out_int_inv, axis=1)
        llr = llr.clip(-_LLR_MAX, _LLR_MAX)
        if self._bits_suffice:
            return kernel(llr)[0]
        posteriors = kernel.posteriors(llr, stop_early=self._hard_out).take(self._outputs, axis=1)
        return posteriors >= 0 if self._hard_out else posteriors.clip(-_LLR_MAX, _LLR_MAX)


def _code_of(encoder: Any) -> LdpcCode:
    return LdpcCode(encoder.k, encoder.n, "bg1" if encoder.k_ldpc == INFO_COLUMNS["bg1"] * encoder.z else "bg2")
