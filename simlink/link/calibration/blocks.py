"""What decides the performance of a format: its code block, in terms that vary smoothly from one code to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simlink.link.information import qam_sinr
from simlink.phy.ldpc.layout import layout
from simlink.phy.mcs import BITS_PER_SYMBOL, Mcs
from simlink.phy.polar import split
from simlink.phy.polar.construction import MAX_PAYLOAD_UNDER_CRC6, mother_code

# Below this code rate a code only repeats more, and its distance from capacity stays as it is.
LOWEST_MEASURED_RATE = 0.025


@dataclass(frozen=True)
class CodeBlocks:
    """Arrays with an entry for each of several formats of one code."""

    count: np.ndarray  # code blocks in the transport block
    capacity_db: np.ndarray  # the SINR at which the constellation's information equals a code block's rate
    width_db: np.ndarray  # the standard deviation of an ideal code's waterfall, by the normal approximation
    features: np.ndarray  # [formats, features]


def code_blocks(formats: Sequence[Mcs]) -> CodeBlocks:
    count, k, n, *structure = np.array([_ldpc(mcs) if mcs.code == "ldpc" else _polar(mcs) for mcs in formats]).T
    bits = np.array([mcs.bits_per_symbol for mcs in formats])
    sinr = np.empty(len(formats))
    for order in BITS_PER_SYMBOL:
        sinr[bits == order] = qam_sinr(order, (bits * k / n)[bits == order])
    rate = np.maximum(k / n, LOWEST_MEASURED_RATE)
    # Codes change fastest near both ends of the range of rates, and at short lengths.
    features = np.column_stack([np.log2(bits), np.log(rate / (1.02 - rate)), 10 * k**-0.25, *structure])
    return CodeBlocks(count, 10 * np.log10(sinr), 10 / np.log(10) * np.sqrt((1 + 2 / sinr) * bits / n), features)


def _ldpc(mcs: Mcs) -> tuple[float, ...]:
    """Count, k and n; then the base graph, and how many of its columns hold information and not filler bits."""
    parts = layout(mcs)
    code = parts.code
    return parts.blocks, code.k, parts.coded_bits, code.base_graph == "bg1", np.log2(code.k / code.lifting)


def _polar(mcs: Mcs) -> tuple[float, ...]:
    """Count, the largest k and the least n; then the CRC, and how far the mother code is cut or repeated."""
    runs = split(mcs.info_bits, mcs.coded_bits)
    k, n = runs[0][1], runs[-1][2]
    length, matching = mother_code(k, n)
    change = np.log2(n / length)
    weak_crc = k <= MAX_PAYLOAD_UNDER_CRC6
    return sum(run[0] for run in runs), k, n, weak_crc, np.tanh(change), change * (matching == "punctured")
