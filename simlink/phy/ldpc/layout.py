"""How a transport block splits into LDPC code blocks, after TS 38.212, and which sizes are possible."""

from dataclasses import dataclass

import numpy as np

from simlink.phy.ldpc.graph import FEWEST_BITS, INVERSE_LOWEST_RATE, MOST_BITS, LdpcCode, choose_base_graph
from simlink.phy.mcs import Crc, Mcs

SHORT_PAYLOAD = 3824  # up to here the CRC has 16 bits
BLOCK_CRC = "CRC24B"
BLOCK_CRC_BITS = 24


@dataclass(frozen=True)
class Layout:
    """`blocks` equal code blocks of `code`, each sent as `coded_bits` bits. Beyond `code.n`, bits repeat."""

    crc: str | None
    crc_bits: int
    blocks: int
    code: LdpcCode
    coded_bits: int


def layout(mcs: Mcs) -> Layout:
    """The split of a valid LDPC format."""
    crc, crc_bits = ("CRC16", 16) if mcs.info_bits <= SHORT_PAYLOAD else ("CRC24A", 24)
    if mcs.crc == "none":
        crc_bits = 0
    size = mcs.info_bits + crc_bits
    # The standard keeps base graph 1 down to rate 1/4 by repeating. Base graph 2 does better there.
    base_graph = "bg2" if 3 * size < mcs.coded_bits else choose_base_graph(size, mcs.coded_bits)
    blocks, k = 1, size
    if size > MOST_BITS[base_graph]:
        blocks = -(-size // (MOST_BITS[base_graph] - BLOCK_CRC_BITS))
        k = -(-size // blocks) + BLOCK_CRC_BITS
    coded_bits = mcs.symbols // blocks * mcs.bits_per_symbol
    code = LdpcCode(k, min(coded_bits, INVERSE_LOWEST_RATE[base_graph] * k), base_graph)
    return Layout(crc if crc_bits else None, crc_bits, blocks, code, coded_bits)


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


def sources(mcs: Mcs, split: Layout) -> np.ndarray:
    """`uint32[coded_bits]`: the bit of the joined codewords that each transmitted bit carries.

    Within a code block this is the circular buffer and bit interleaver of TS 38.212, section 5.4.2. Code blocks take
    turns symbol by symbol, each round starting at an irregular place: a fixed order could lock a code block to one
    layer or subcarrier. The few symbols after the last full round continue their code blocks' buffers.
    """
    blocks, n = split.blocks, split.code.n
    rounds = mcs.symbols // blocks
    turn, place = np.divmod(np.arange(mcs.symbols), blocks)
    golden = (turn * 0x9E3779B9 & 0xFFFFFFFF) * blocks >> 32
    bit = np.arange(mcs.bits_per_symbol)
    within = turn[:, None] + bit * rounds
    within[rounds * blocks :] = split.coded_bits + bit
    return ((place + golden)[:, None] % blocks * n + within % n).astype(np.uint32).reshape(-1)


def _most_bits(n: int) -> int:
    """The longest input to a code block of `n` bits: rate 0.95, the limit of TS 38.214.

    Up to 292 bits the code is from base graph 2, whose punctured bits cannot be recovered much above rate 8/9.
    """
    return 8 * n // 9 if 8 * n // 9 < 292 else 19 * n // 20
