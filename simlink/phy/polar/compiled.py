"""One polar code on compiled kernels. They are the same for every code, and do not load Sionna."""

import numpy as np
from numba import njit

from simlink.errors import ScenarioError
from simlink.phy import crc
from simlink.phy.polar import lanes
from simlink.phy.polar.construction import construct, crc_name
from simlink.phy.polar.list_decoding import UNUSED, schedule, search

LIST_SIZES = (1, 2, 4, 8, 16, 32)
# A larger LLR says no more, and would swamp the float32 metrics.
LLR_LIMIT = 1e3
# The belief in a shortened bit: more than all received bits together.
CERTAIN = 1e7
# For each of the first six stages of the transform, the bits of a word that it changes.
STAGE_MASKS = np.array([sum(1 << bit for bit in range(64) if not bit >> stage & 1) for stage in range(6)], np.int64)


class PolarCode:
    """The 5G uplink polar code from k payload bits to n bits, CRC included, with CRC-aided list decoding.

    `sionna_puncturing` gives the code of Sionna's `Polar5GEncoder` where that departs from the standard.
    """

    def __init__(self, k: int, n: int, list_size: int = 8, *, sionna_puncturing: bool = False) -> None:
        if list_size not in LIST_SIZES:
            raise ScenarioError(f"list_size must be one of {LIST_SIZES}, not {list_size!r}")
        self.k, self.n, self.list_size = k, n, list_size
        self._code = code = construct(k, n, sionna_puncturing)
        self._steps = schedule(code.carrying, code.mother_length)
        self._prior = np.zeros(code.mother_length, np.float32)
        self._prior[code.shortened] = CERTAIN
        self._syndromes = _powers(len(code.carrying), crc.POLYNOMIALS[crc_name(k)])

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, k]` to `uint8[blocks, n]`."""
        check_rows(payload, self.k)
        bits = crc.attach(np.asarray(payload, np.uint8), crc_name(self.k))
        return _encode(bits, self._code.carrying, self._code.sent, self._code.mother_length)

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p(1)/p(0) as `float32[blocks, n]` to the payload `uint8[blocks, k]` and the CRC's verdict `bool[blocks]`.

        The payload is that of the likeliest path that passes the CRC, or of the likeliest path if none does.
        """
        check_rows(llr, self.n)
        llr = np.require(llr, np.float32, ["C", "W"])
        paths = tuple(range(int(self.list_size)))
        bits, passed = _decode(
            llr, self._code.sent, self._prior, self._steps, self._code.carrying, self._syndromes, paths
        )
        return np.ascontiguousarray(bits[:, : self.k]), passed


def check_rows(values: np.ndarray, width: int) -> None:
    """The kernels check no bounds."""
    if np.ndim(values) != 2 or np.shape(values)[1] != width:
        raise ScenarioError(f"this polar code takes an array of shape [blocks, {width}], not {list(np.shape(values))}")


def _powers(count: int, polynomial: int) -> np.ndarray:
    """What each of `count` bits adds to the remainder of the CRC's division."""
    powers = [1]
    for _ in range(count - 1):
        powers.append(min(powers[-1] << 1, (powers[-1] << 1) ^ polynomial))
    return np.array(powers[::-1], np.int32)


@njit(nogil=True)
def _transform(words: np.ndarray) -> None:
    """The polar transform, which is its own inverse, in place on 64 bits per word."""
    for index in range(len(words)):
        word = words[index]
        for stage in range(6):
            word ^= (word >> (1 << stage)) & STAGE_MASKS[stage]
        words[index] = word
    span = 1
    while span < len(words):
        for index in range(len(words)):
            if not index & span:
                words[index] ^= words[index + span]
        span *= 2


@njit(cache=True, nogil=True)
def _encode(bits: np.ndarray, carrying: np.ndarray, sent: np.ndarray, length: int) -> np.ndarray:
    coded = np.empty((len(bits), len(sent)), np.uint8)
    words = np.empty((length + 63) // 64, np.int64)
    for block in range(len(bits)):
        words[:] = 0
        for index, position in enumerate(carrying):
            words[np.uint64(position >> 6)] |= np.int64(bits[block, index]) << (position & 63)
        _transform(words)
        for index, position in enumerate(sent):
            coded[block, index] = (words[np.uint64(position >> 6)] >> (position & 63)) & 1
    return coded


@njit(nogil=True)
def _read_path(
    signs: np.ndarray, path: int, words: np.ndarray, carrying: np.ndarray, syndromes: np.ndarray, bits: np.ndarray
) -> bool:
    """Write the payload and CRC of one path to `bits`, and say whether they agree."""
    for index in range(len(words)):
        word = np.int64(0)
        for bit in range(min(64, len(signs))):
            word |= np.int64(signs[np.uint64(64 * index + bit), np.uint64(path)] < 0) << bit
        words[index] = word
    _transform(words)
    remainder = 0
    for index in range(len(carrying)):
        value = (words[np.uint64(carrying[index] >> 6)] >> (carrying[index] & 63)) & 1
        bits[index] = value
        remainder ^= syndromes[index] & -value
    return remainder == 0


@njit(cache=True, nogil=True)
def _decode(
    llr: np.ndarray,
    sent: np.ndarray,
    prior: np.ndarray,
    steps: np.ndarray,
    carrying: np.ndarray,
    syndromes: np.ndarray,
    paths: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    length, identity = len(prior), lanes.from_tuple(paths)
    bits = np.empty((len(llr), len(carrying)), np.uint8)
    passed = np.zeros(len(llr), np.bool_)
    received = np.empty(length, np.float32)
    beliefs = np.empty((2 * length, len(paths)), np.float32)
    signs = np.empty((length, len(paths)), np.float32)
    origins = np.empty((10, len(paths)), np.float32)
    words = np.empty((length + 63) // 64, np.int64)
    limit = np.float32(LLR_LIMIT)
    for block in range(len(llr)):
        for position in range(length):
            received[position] = prior[position]
        for index in range(len(sent)):
            value = llr[block, index]
            received[np.uint64(sent[index])] -= min(max(value, -limit), limit) if value == value else np.float32(0)
        for position in range(length):
            lanes.store(beliefs, length + position, lanes.fill(identity, received[position]))
        metric = search(steps, beliefs, signs, origins, identity)
        likeliest = lanes.first_equal(metric, lanes.least(metric))
        while not passed[block] and lanes.any_less(metric, UNUSED):
            path = lanes.first_equal(metric, lanes.least(metric))
            passed[block] = _read_path(signs, path, words, carrying, syndromes, bits[block])
            metric = lanes.where_equal(identity, path, UNUSED, metric)
        if not passed[block]:
            _read_path(signs, likeliest, words, carrying, syndromes, bits[block])
    return bits, passed
