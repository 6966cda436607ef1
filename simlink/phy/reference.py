"""Sionna's own blocks, NumPy in and NumPy out. Importing this module loads Sionna and its framework.

A floating-point result can depend on the shape of its batch and on whether XLA compiled it. So the demapper and the
decoder always run one way, on batches of one size. The other blocks are exact, and run whichever way is cheaper.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from simlink.phy import backend
from simlink.phy.ldpc.graph import INVERSE_LOWEST_RATE, Graph, LdpcCode
from simlink.phy.qam import LARGEST_VALUE, LEAST_VARIANCE

ops = backend.operations()

from sionna.phy.fec.crc import CRCDecoder, CRCEncoder  # noqa: E402
from sionna.phy.fec.ldpc import LDPC5GEncoder, LDPCBPDecoder  # noqa: E402
from sionna.phy.mapping import Demapper, Mapper  # noqa: E402

ITERATIONS = 20
LLR_LIMIT = 20.0
TIE = 1e-4  # Sionna's check nodes turn erasures into messages of about 1e-7, not zero

_SCALE = 16 if backend.default_kernels() == "sionna" else 1  # a GPU wants larger batches
_DEMAPPER_BATCH = 4096 * _SCALE
_DECODER_BATCH = 32 * _SCALE
_ENCODER_BATCH = 64 * _SCALE
_BITS_WORTH_COMPILING = 2_000_000  # what the eager encoder does in the time of one compilation


def attach_crc(bits: np.ndarray, name: str) -> np.ndarray:
    encoder, _ = _crc(name, bits.shape[1], False)
    return ops.to_numpy(encoder(bits.astype(np.float32))).astype(np.uint8)


def check_crc(bits: np.ndarray, name: str) -> np.ndarray:
    _, decoder = _crc(name, bits.shape[1], True)
    return ops.to_numpy(decoder(bits.astype(np.float32))[1])[:, 0]


def map_bits(bits: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    return ops.to_numpy(_mapper(bits_per_symbol)(bits.astype(np.float32)))


def demap(received: np.ndarray, noise_variance: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        received = received.astype(np.complex64).reshape(len(received), -1)
        variance = np.broadcast_to(noise_variance, received.shape).astype(np.float32).reshape(-1)
    usable = np.isfinite(received.reshape(-1)) & np.isfinite(variance)
    axes = np.where(usable, received.reshape(-1), 0).view(np.float32).clip(-LARGEST_VALUE, LARGEST_VALUE)
    # Sionna squares distances, so its variance needs a higher floor against overflow.
    variance = np.where(usable, variance, 1).clip(LEAST_VARIANCE * 1e8)
    llr = _in_batches(_demapper(bits_per_symbol), _DEMAPPER_BATCH, axes.view(np.complex64)[:, None], variance[:, None])
    return (llr * usable[:, None]).reshape(len(received), -1)


class Encoder:
    """`LDPC5GEncoder`: eager at first, and compiled once it has proved to be much used."""

    def __init__(self, code: LdpcCode) -> None:
        self._n = code.n
        self._eager = _encoder(code) if code.n <= _encoder(code).n else _whole_buffer(code)
        self._compiled = ops.compiled(self._eager, xla=True)
        self._bits_done = 0

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        self._bits_done += bits.size
        if self._bits_done > _BITS_WORTH_COMPILING:
            words = _in_batches(self._compiled, _ENCODER_BATCH, bits.astype(np.float32))
        else:
            words = ops.to_numpy(self._eager(ops.tensor(bits.astype(np.float32))))
        return words[:, : self._n].astype(np.uint8)


class Decoder:
    """Sionna's flooding decoder, as `LDPC5GDecoder` runs it, but returning the whole word so that it can be checked."""

    def __init__(self, code: LdpcCode, xla: bool, iterations: int = ITERATIONS) -> None:
        self._code = code
        self._sent = code.sent()
        self._checks, self._decode = _decoder(code.graph, xla, iterations)

    def __call__(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        code = self._code
        word = np.zeros((len(llr), code.columns * code.lifting), np.float32)
        word[:, code.k : code.info_columns * code.lifting] = -LLR_LIMIT
        word[:, self._sent] = llr
        beliefs = _in_batches(self._decode, _DECODER_BATCH, word)
        bits = (beliefs > -TIE).view(np.uint8)
        satisfied = ~((self._checks @ bits.T) & 1).any(axis=0)
        return bits[:, : code.k], satisfied & (np.abs(beliefs[:, : code.k]) > TIE).all(axis=1)


@lru_cache(maxsize=64)
def _decoder(graph: Graph, xla: bool, iterations: int) -> tuple[Any, Any]:
    code = graph.example
    rows = (np.array(graph.rows)[:, None] * code.lifting + np.arange(code.lifting)).ravel()
    systematic = code.info_columns * code.lifting
    checks = _encoder(code).pcm[rows][:, np.append(np.arange(systematic), systematic + rows)]
    decoder = LDPCBPDecoder(pcm=checks, hard_out=False, num_iter=iterations, llr_max=LLR_LIMIT, precision="single")
    return checks.astype(np.uint8), ops.compiled(decoder, xla)


@lru_cache(maxsize=4)
def _encoder(code: LdpcCode) -> Any:
    # Sionna prints a warning above rate 948/1024. A longer word has the same beginning.
    n = min(max(code.n, code.k * 1024 // 948 + 1), INVERSE_LOWEST_RATE[code.base_graph] * code.k)
    return LDPC5GEncoder(k=code.k, n=n, bg=code.base_graph, precision="single")


def _whole_buffer(code: LdpcCode) -> Callable[[Any], Any]:
    """`LDPC5GEncoder` computes the whole word, but returns no more of it than its lowest rate needs."""
    encoder, sent = _encoder(code), code.sent()
    fillers = np.zeros(encoder.k_ldpc - code.k, int)
    return lambda bits: ops.take(encoder._encode_fast(ops.concat([bits, 0 * ops.take(bits, fillers)], 1))[..., 0], sent)


@lru_cache(maxsize=128)
def _crc(name: str, size: int, checking: bool) -> tuple[Any, Any]:
    """Sionna's CRC blocks rebuild their matrix whenever the size changes, so each use has its own."""
    encoder = CRCEncoder(crc_degree=name, precision="single")
    return encoder, CRCDecoder(crc_encoder=encoder, precision="single")


@cache
def _mapper(bits_per_symbol: int) -> Any:
    return Mapper(constellation_type="qam", num_bits_per_symbol=bits_per_symbol, precision="single")


@cache
def _demapper(bits_per_symbol: int) -> Any:
    demapper = Demapper(
        demapping_method="app", constellation_type="qam", num_bits_per_symbol=bits_per_symbol, precision="single"
    )
    return ops.compiled(demapper, xla=True)


def _in_batches(function: Callable[..., Any], size: int, *inputs: np.ndarray) -> np.ndarray:
    """Apply `function` to exactly `size` rows at a time, filling the last batch with zeros."""
    rows = len(inputs[0])
    padded = [np.pad(array, ((0, -rows % size), (0, 0))) for array in inputs]
    batches = [function(*(array[start : start + size] for array in padded)) for start in range(0, rows, size)]
    return np.concatenate([ops.to_numpy(batch) for batch in batches])[:rows]
