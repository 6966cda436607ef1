"""What decides the performance of a format: its code block, in terms that vary smoothly from one code to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simlink.link.calibration.erasures import forecast_db
from simlink.link.effective_sinr import qam_sinr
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
    forecast_db: np.ndarray  # a first guess at the threshold
    early_floor: np.ndarray  # whether the code has an error floor near a BLER of 1e-3
    features: np.ndarray  # [formats, features]


def code_blocks(formats: Sequence[Mcs]) -> CodeBlocks:
    polar = formats[0].code == "polar"
    count, k, n, *structure = np.array([_polar(mcs) if polar else _ldpc(mcs) for mcs in formats]).T
    bits = np.array([mcs.bits_per_symbol for mcs in formats])
    sinr = np.empty(len(formats))
    for order in BITS_PER_SYMBOL:
        sinr[bits == order] = qam_sinr(order, (bits * k / n)[bits == order])
    capacity_db = 10 * np.log10(sinr)
    width_db = 10 / np.log(10) * np.sqrt((1 + 2 / sinr) * bits / n)
    guess_db = capacity_db + 2.3 * width_db
    if polar:
        guess_db = np.array(
            [forecast_db(mcs.bits_per_symbol, *split(mcs)[1:], mcs.sionna_puncturing) for mcs in formats]
        )
        structure.append((guess_db - capacity_db) / (width_db + 0.3))
    rate = np.maximum(k / n, LOWEST_MEASURED_RATE)
    # Codes change fastest near both ends of the range of rates, and at short lengths.
    features = np.column_stack([np.log2(bits), np.log(rate / (1.02 - rate)), 10 * k**-0.25, *structure])
    # Long LDPC codes have one with 64- and 256-QAM, in a band of rates too narrow for the study of tails to resolve.
    early_floor = (k > 3840) & (bits >= 6) & (rate > 0.755) & (rate < 0.835)
    return CodeBlocks(count, capacity_db, width_db, guess_db, early_floor, features)


def _ldpc(mcs: Mcs) -> tuple[float, ...]:
    """Count, k and n; then the base graph, its columns without filler bits, repetition, and lost core parity."""
    parts = layout(mcs)
    code = parts.code
    return (
        parts.blocks,
        code.k,
        parts.coded_bits,
        code.base_graph == "bg1",
        np.log2(code.k / code.lifting),
        min(1, np.log2(parts.coded_bits / code.n)),
        max(0, 2 - (code.n - code.k) / code.lifting),
    )


def _polar(mcs: Mcs) -> tuple[float, ...]:
    """Count, k and n; then the CRC, and how far the mother code is cut or repeated."""
    count, k, n = split(mcs)
    return count, k, n, k <= MAX_PAYLOAD_UNDER_CRC6, np.tanh(np.log2(n / mother_code(k, n)[0]))
