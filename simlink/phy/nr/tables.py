"""The MCS tables and the transport block size of TS 38.214, section 5.1.3."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor
from numbers import Integral, Real

from simlink.errors import ScenarioError
from simlink.phy.formats import MOST_SYMBOLS, check_mcs
from simlink.phy.mcs import BITS_PER_SYMBOL, LAYERS_PER_CODEWORD, MOST_LAYERS, Mcs, NrFormat, codeword_layers

MOST_RESOURCE_BLOCKS = 275
SUBCARRIERS_PER_BLOCK = 12
SYMBOLS_PER_SLOT = 14
COUNTED_ELEMENTS = 156  # a resource block's elements beyond these add nothing to the size

# Tables 5.1.3.1-1 to -3: for each modulation, the target code rates times 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
MCS_TABLES = {
    table: tuple((bits, rate / 1024) for bits, rates in rows.items() for rate in rates)
    for table, rows in _RATES.items()
}
"""By table and index: bits per symbol and target code rate."""

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8),
    *range(208, 385, 16),
    *range(408, 577, 24),
    *range(608, 769, 32),
    *range(808, 929, 40),
    *(984, 1032, 1064),
    *range(1128, 1353, 32),
    *range(1416, 1929, 64),
    *range(2024, 2281, 64),
    *range(2408, 2857, 64),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)


def modulation_and_rate(table: int, index: int) -> tuple[int, float]:
    """Return the bits per symbol and the target code rate of an MCS index.

    table: the MCS table of TS 38.214: 1, 2 or 3.
    index: from 0 to 28, or to 27 in table 2.
    """
    rows = MCS_TABLES[whole_number("the MCS table", table, 1, len(MCS_TABLES))]
    return rows[whole_number(f"an index of MCS table {table}", index, 0, len(rows) - 1)]


def transport_block_size(
    bits_per_symbol: int, code_rate: float, resource_blocks: int, elements_per_block: int, layers: int = 1
) -> int:
    """Return the payload of one transport block in bits, without CRC, by TS 38.214.

    bits_per_symbol: 2, 4, 6 or 8.
    code_rate: the target code rate, between 0 and 1.
    resource_blocks: 1 to 275.
    elements_per_block: resource elements for data per resource block and slot, 1 to 168. At most 156 count.
    layers: the layers of this transport block, 1 to 4.

    >>> from simlink.phy import nr
    >>> nr.transport_block_size(4, 658 / 1024, resource_blocks=25, elements_per_block=144)
    9224
    """
    bits_per_symbol, code_rate, layers = checked_modulation(bits_per_symbol, code_rate, layers)
    return _size(bits_per_symbol, code_rate, _counted(resource_blocks, elements_per_block) * layers)


def mcs(
    table: int, index: int | tuple[int, int], elements: int, layers: int = 1, resource_blocks: int | None = None
) -> Mcs:
    """Return the `Mcs` of an MCS index on an allocation, for `simlink.phy.modem`.

    table: the MCS table of TS 38.214: 1, 2 or 3.
    index: the MCS index. Above four layers it may be a pair, with one index per codeword.
    elements: resource elements for data per layer.
    layers: 1 to 8. More than four layers carry two transport blocks.
    resource_blocks: the number of resource blocks that hold the elements. Without it, every element counts towards the
        transport block size.

    >>> from simlink.phy import nr
    >>> chosen = nr.mcs(table=1, index=16, elements=3600, resource_blocks=25)
    >>> chosen.bits_per_symbol, chosen.info_bits, chosen.coded_bits
    (4, 9224, 14400)
    """
    shares = codeword_layers(whole_number("the number of layers", layers, 1, MOST_LAYERS))
    indices = index if isinstance(index, tuple | list) else (index,) * len(shares)
    if len(indices) != len(shares):
        raise ScenarioError(f"{layers} layers have {len(shares)} codewords, but the indices are {index}")
    for own, share in zip(indices, shares, strict=True):
        modulation_and_rate(table, own)
        if own not in valid_indices(table, elements, share, resource_blocks):
            valid = valid_indices(table, elements, layers, resource_blocks)
            raise ScenarioError(
                f"index {own} of MCS table {table} does not fit in {elements} resource elements, as its code rate with "
                f"CRCs would be too high: "
                + (f"use {_ranges(valid)}" if valid else "no index does, so use more symbols")
            )
    return joined([_format(table, *each, elements, resource_blocks) for each in zip(indices, shares, strict=True)])


def joined(words: Sequence[Mcs]) -> Mcs:
    """The format that sends one or two codewords together."""
    if len(words) == 1:
        return words[0]
    first, second = words
    assert first.nr is not None
    both = replace(first.nr, layers=first.layers + second.layers, pair=(first, second))
    return Mcs(first.bits_per_symbol, first.info_bits + second.info_bits, first.symbols + second.symbols, nr=both)


@lru_cache(maxsize=256, typed=True)
def valid_indices(table: int, elements: int, layers: int = 1, resource_blocks: int | None = None) -> tuple[int, ...]:
    """Return the MCS indices whose transport blocks fit in an allocation.

    table, elements, layers, resource_blocks: as for `mcs`.
    """
    modulation_and_rate(table, 0)
    layers = whole_number("the number of layers", layers, 1, MOST_LAYERS)
    elements = whole_number("the number of resource elements", elements, 1, MOST_SYMBOLS // layers)
    if resource_blocks is not None and elements % whole_number("resource_blocks", resource_blocks, 1):
        raise ScenarioError(f"{elements} resource elements do not divide among {resource_blocks} resource blocks")
    return tuple(
        index
        for index in range(len(MCS_TABLES[table]))
        if all(_fits(_format(table, index, own, elements, resource_blocks)) for own in codeword_layers(layers))
    )


def checked_modulation(bits_per_symbol: int, code_rate: float, layers: int) -> tuple[int, float, int]:
    """The arguments as Python's numbers, which cannot overflow. Refuses what no single transport block can have."""
    if not isinstance(bits_per_symbol, Integral) or bits_per_symbol not in BITS_PER_SYMBOL:
        raise ScenarioError(f"bits_per_symbol must be 2, 4, 6 or 8, not {bits_per_symbol!r}")
    if not isinstance(code_rate, Real) or not 0 < code_rate < 1:
        raise ScenarioError(f"code_rate must lie between 0 and 1, such as 658 / 1024, not {code_rate!r}")
    layers = whole_number("the number of layers of one transport block", layers, 1, LAYERS_PER_CODEWORD)
    return int(bits_per_symbol), float(code_rate), layers


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    limits = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ScenarioError(f"{name} must be a whole number {limits}, not {value!r}")


def _counted(resource_blocks: int, elements_per_block: int) -> int:
    blocks = whole_number("resource_blocks", resource_blocks, 1, MOST_RESOURCE_BLOCKS)
    elements = whole_number("elements_per_block", elements_per_block, 1, SUBCARRIERS_PER_BLOCK * SYMBOLS_PER_SLOT)
    return blocks * min(elements, COUNTED_ELEMENTS)


@lru_cache(maxsize=4096)
def _format(table: int, index: int, layers: int, elements: int, resource_blocks: int | None) -> Mcs:
    bits, rate = MCS_TABLES[table][index]
    elements, layers = int(elements), int(layers)
    counted = elements if resource_blocks is None else _counted(resource_blocks, elements // int(resource_blocks))
    return Mcs(
        bits, _size(bits, rate, counted * layers), elements * layers, nr=NrFormat(rate, layers, int(table), int(index))
    )


def _size(bits_per_symbol: int, code_rate: float, symbols: int) -> int:
    """Section 5.1.3.2, in exact arithmetic. A rate such as 0.3 stands for the fraction, not for the nearest float."""
    information = Fraction(code_rate).limit_denominator(2**20) * symbols * bits_per_symbol
    if information <= _SMALL_SIZES[-1]:
        step = 1 << max(3, floor(information).bit_length() - 7)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, information // step * step)]
    step = 1 << floor(information - 24).bit_length() - 6
    quantised = max(3840, step * floor((information - 24) / step + Fraction(1, 2)))
    blocks = (
        ceil((quantised + 24) / (3816 if code_rate <= 0.25 else 8424)) if code_rate <= 0.25 or quantised > 8424 else 1
    )
    return 8 * blocks * ceil((quantised + 24) / (8 * blocks)) - 24


def _fits(candidate: Mcs) -> bool:
    try:
        check_mcs(candidate)
    except ScenarioError:
        return False
    return True


def _ranges(indices: tuple[int, ...]) -> str:
    """Such as "0 to 7, 10 to 14"."""
    firsts = [index for index in indices if index - 1 not in indices]
    lasts = [index for index in indices if index + 1 not in indices]
    return ", ".join(f"{a} to {b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
