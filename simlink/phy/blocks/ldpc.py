"""The compiled LDPC kernels with the interface of Sionna's blocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sionna.phy import Block
from sionna.phy.fec import ldpc

from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import along_last_axis, check_size, ops, require
from simlink.phy.ldpc.decoder import Decoder
from simlink.phy.ldpc.encoder import Encoder
from simlink.phy.ldpc.graph import INFO_COLUMNS, LdpcCode
from simlink.phy.mcs import REDUNDANCY_VERSIONS

_LLR_MAX = 20.0


class LDPC5GEncoder(ldpc.LDPC5GEncoder):
    """Sionna's encoder with a compiled `call`: bits `[..., k]` to `[..., n]`. Sionna's decoder accepts it too.

    Called with a list of redundancy versions, `rv=[0, 2]`, it returns `[..., len(rv), n]`.
    """

    def __init__(
        self,
        k: int,
        n: int,
        num_bits_per_symbol: int | None = None,
        bg: str | None = None,
        precision: str | None = None,
        device: str | None = None,
        check_input: bool = True,
    ) -> None:
        """The input is checked whatever `check_input` says, as that costs next to nothing here."""
        super().__init__(k, n, num_bits_per_symbol, bg, precision, **ops.placement(device))
        self._code = _code_of(self)

    def build(self, input_shape: Any, **_: Any) -> None:
        super().build(input_shape)

    @ops.run_as_written
    def call(self, bits: Any, *, rv: Sequence[int] | None = None) -> Any:
        check_size(bits, self.k)
        places = _places(self, [0] if rv is None else _versions(rv))
        kernel = Encoder(self._code if rv is None else self._code.mother())
        words = along_last_axis(
            lambda rows: _encode_rows(kernel, rows, places), [bits], places.size, ops.real_type(self)
        )
        if rv is None:
            return words
        return ops.stack([words[..., start : start + self.n] for start in range(0, places.size, self.n)], -2)


def _encode_rows(kernel: Encoder, bits: np.ndarray, places: np.ndarray) -> np.ndarray:
    ones = bits == 1
    if np.count_nonzero(ones) != np.count_nonzero(bits):
        raise ValueError("the input must be binary")
    return kernel(ones.view(np.uint8)).take(places.ravel(), axis=1)


class LDPC5GDecoder(Block):
    """Layered decoding of LLRs `[..., n]` to `[..., k]`, or to `[..., n]` without `return_infobits`.

    With `harq_mode=True` it takes `[..., len(rv), n]` and the list `rv`, and adds the LLRs of equal bits.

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
        harq_mode: bool = False,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, **ops.placement(device))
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
        require("harq_mode", harq_mode, True, False)
        self.encoder = encoder
        self._harq_mode = harq_mode
        self.num_iter = num_iter
        self._hard_out = hard_out
        self._code = _code_of(encoder)
        Decoder(self._code, num_iter)  # refuses a bad `num_iter` now
        self._outputs = np.arange(encoder.k) if return_infobits else self._code.sent()
        if not return_infobits and encoder.num_bits_per_symbol is not None:
            self._outputs = self._outputs[ops.to_numpy(encoder.out_int)]
        self._bits_suffice = hard_out and return_infobits

    @ops.run_as_written
    def call(
        self, llr_ch: Any, /, *, rv: Sequence[int] | None = None, num_iter: int | None = None, msg_v2c: None = None
    ) -> Any:
        require("msg_v2c", msg_v2c, None)
        check_size(llr_ch, self.encoder.n)
        iterations = ops.constant_value(self.num_iter if num_iter is None else num_iter)
        if iterations is None:
            raise ScenarioError("num_iter must be a constant, not a symbolic tensor")
        if rv is not None and not self._harq_mode:
            raise ScenarioError("rv needs a decoder with harq_mode=True")
        places, code = _places(self.encoder, [0] if rv is None else _versions(rv)), self._code
        if self._harq_mode:
            llr_ch = _side_by_side(llr_ch, len(places))
            code = replace(code.mother(), n=int(max(places.max() + 1, code.n)))
        kernel = Decoder(code, int(iterations))
        return along_last_axis(
            lambda llr: self._decode_rows(kernel, llr, places), [llr_ch], len(self._outputs), ops.real_type(self)
        )

    def _decode_rows(self, kernel: Decoder, llr: np.ndarray, places: np.ndarray) -> np.ndarray:
        if self._harq_mode:
            buffers = np.zeros((len(llr), kernel.code.n), np.float32)
            for own, part in zip(places, np.split(llr, len(places), axis=1), strict=True):
                buffers[:, own] += part
            llr = buffers
        elif self.encoder.num_bits_per_symbol is not None:
            llr = llr.take(np.argsort(places[0]), axis=1)
        llr = llr.clip(-_LLR_MAX, _LLR_MAX)
        if self._bits_suffice:
            return kernel(llr)[0]
        posteriors = kernel.posteriors(llr, stop_early=self._hard_out).take(self._outputs, axis=1)
        return posteriors >= 0 if self._hard_out else posteriors.clip(-_LLR_MAX, _LLR_MAX)


def _versions(rv: Any) -> list[int]:
    """Sionna's blocks may have made tensors of the numbers."""
    given = list(rv) if isinstance(rv, list | tuple) else ops.constant_value(rv)
    versions = [ops.constant_value(each) for each in given] if isinstance(given, list) or np.ndim(given) == 1 else []
    if not versions or any(np.ndim(each) or each not in REDUNDANCY_VERSIONS for each in versions):
        raise ScenarioError(f"rv must be a list of constant redundancy versions from 0 to 3, such as [0, 2], not {rv}")
    return [int(each) for each in versions]


def _places(encoder: Any, versions: list[int]) -> np.ndarray:
    """`[versions, n]`: the place in the circular buffer of each output bit."""
    code = _code_of(encoder)
    order = np.arange(code.n) if encoder.num_bits_per_symbol is None else ops.to_numpy(encoder.out_int)
    return (np.array([code.version_start(rv) for rv in versions])[:, None] + order) % code.mother().n


def _side_by_side(llr: Any, versions: int) -> Any:
    """`[..., versions, n]` to `[..., versions * n]`. As in Sionna, a single version need not have its axis."""
    shape = ops.shape(llr)
    if versions == 1 and not (len(shape) >= 3 and shape[-2] == 1):
        return llr
    if len(shape) < 2 or shape[-2] != versions:
        raise ScenarioError(f"the last dimension but one must have length len(rv) = {versions}: the shape is {shape}")
    return ops.concat([llr[..., version, :] for version in range(versions)], -1)


def _code_of(encoder: Any) -> LdpcCode:
    return LdpcCode(encoder.k, encoder.n, "bg1" if encoder.k_ldpc == INFO_COLUMNS["bg1"] * encoder.z else "bg2")
