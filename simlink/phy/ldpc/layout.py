"""How a transport block splits into LDPC code blocks, after TS 38.212, and which sizes are possible."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.ldpc.graph import (
    FEWEST_BITS,
    INVERSE_LOWEST_RATE,
    MOST_BITS,
    BufferCode,
    LdpcCode,
    choose_base_graph,
    standard_base_graph,
)
from simlink.phy.mcs import Crc, Mcs

SHORT_PAYLOAD = 3824  # up to here the CRC has 16 bits
BLOCK_CRC = "CRC24B"
BLOCK_CRC_BITS = 24


@dataclass(frozen=True)
class Layout:
    """`blocks` equal code blocks of `code`, each sent as `coded_bits` bits. Beyond `code.n`, bits repeat.

    In the NR chain the last code blocks may have one more symbol on each layer.
    """

    crc: str | None
    crc_bits: int
    blocks: int
    code: LdpcCode
    coded_bits: int


@lru_cache(maxsize=4096)
def layout(mcs: Mcs) -> Layout:
    """The split of a valid LDPC format with one transport block."""
    crc, crc_bits = ("CRC16", 16) if mcs.info_bits <= SHORT_PAYLOAD else ("CRC24A", 24)
    if mcs.crc == "none":
        crc_bits = 0
    size = mcs.info_bits + crc_bits
    if mcs.nr:
        base_graph = standard_base_graph(mcs.info_bits, mcs.nr.code_rate)
    else:
        # The standard keeps base graph 1 down to rate 1/4 by repeating. Base graph 2 does better there.
        base_graph = "bg2" if 3 * size < mcs.coded_bits else choose_base_graph(size, mcs.coded_bits)
    blocks, k = 1, size
    if size > MOST_BITS[base_graph]:
        blocks = -(-size // (MOST_BITS[base_graph] - BLOCK_CRC_BITS))
        k = -(-size // blocks) + BLOCK_CRC_BITS
    elements, element_bits = mcs.symbols // mcs.layers, mcs.layers * mcs.bits_per_symbol
    coded_bits = elements // blocks * element_bits
    if not mcs.nr:
        code = LdpcCode(k, min(coded_bits, INVERSE_LOWEST_RATE[base_graph] * k), base_graph)
    elif size % blocks:
        raise ScenarioError(
            f"{mcs.info_bits} bits is no transport block size: with its CRC it does not split into {blocks} code blocks"
        )
    else:
        longest = max(k + 1, -(-elements // blocks) * element_bits)
        code = BufferCode(k, min(longest, BufferCode(k, longest, base_graph).mother().n), base_graph)
    return Layout(crc if crc_bits else None, crc_bits, blocks, code, coded_bits)


@lru_cache(maxsize=1024)
def payload_range(bits_per_symbol: int, symbols: int, crc: Crc) -> tuple[int, int] | None:
    """The least and most payload bits, with every size between them valid."""
    longest = MOST_BITS["bg1"]
    most, blocks = 0, 1
    while True:
        k = min(_most_bits(symbols // blocks * bits_per_symbol), longest)
        most = max(most, k if blocks == 1 else blocks * (k - BLOCK_CRC_BITS))
        if k < longest:
            break
        blocks += 1
    least = FEWEST_BITS
    if crc != "none":
        least, most = 1, max(most - 24, min(most - 16, SHORT_PAYLOAD))
    return (least, most) if least <= most else None


def sources(mcs: Mcs, split: Layout, rv: int = 0, stride: int | None = None) -> np.ndarray:
    """`uint32[coded_bits]`: the bit of the joined codewords that each transmitted bit carries.

    Within a code block this is the circular buffer and bit interleaver of TS 38.212, section 5.4.2. Version 0 stays
    within `split.code`, and the others use the mother code. Codewords are `stride` bits apart, by default their length.
    """
    n = split.code.mother().n if rv else split.code.n
    block, within = (_concatenated if mcs.nr else _taking_turns)(mcs, split)
    within += split.code.version_start(rv)
    if within[-1, -1] >= n or split.blocks > 1:
        within %= n
    return (within + block * (stride or n)).astype(np.uint32).reshape(-1)


def block_symbols(mcs: Mcs, split: Layout) -> np.ndarray:
    """[code block]: its symbols in the NR chain, over all layers."""
    return (mcs.symbols // mcs.layers + np.arange(split.blocks)) // split.blocks * mcs.layers


def _concatenated(mcs: Mcs, split: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's code block `[symbols, 1]`, and its bits' places in what that block sends `[symbols, bits]`."""
    shares = block_symbols(mcs, split)
    block = np.repeat(np.arange(split.blocks), shares)[:, None]
    turn = np.arange(mcs.symbols)[:, None] - (shares.cumsum() - shares)[block]
    return block, turn + np.arange(mcs.bits_per_symbol) * shares[block]


def _taking_turns(mcs: Mcs, split: Layout) -> tuple[np.ndarray | int, np.ndarray]:
    """The same for the flexible chain.

    Code blocks take turns symbol by symbol, each round starting at an irregular place: a fixed order could lock a code
    block to one layer or subcarrier. The few symbols after the last full round continue their code blocks' buffers.
    """
    blocks = split.blocks
    if blocks == 1:
        return 0, np.arange(mcs.coded_bits).reshape(mcs.bits_per_symbol, -1).T
    rounds = mcs.symbols // blocks
    turn, place = np.divmod(np.arange(mcs.symbols), blocks)
    golden = (turn * 0x9E3779B9 & 0xFFFFFFFF) * blocks >> 32
    bit = np.arange(mcs.bits_per_symbol)
    within = turn[:, None] + bit * rounds
    within[rounds * blocks :] = split.coded_bits + bit
    return (place + golden)[:, None] % blocks, within


def _most_bits(n: int) -> int:
    """The longest input to a code block of `n` bits: rate 0.95, the limit of TS 38.214.

    Up to 292 bits the code is from base graph 2, whose punctured bits cannot be recovered much above rate 8/9.
    """
    return 8 * n // 9 if 8 * n // 9 < 292 else 19 * n // 20
