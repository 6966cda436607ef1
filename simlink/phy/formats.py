"""Which transport formats exist. Nothing here loads Sionna or compiles."""

from typing import get_args

from simlink.errors import ScenarioError
from simlink.phy.ldpc.layout import BLOCK_CRC_BITS, layout, payload_range
from simlink.phy.mcs import BITS_PER_SYMBOL, MOST_LAYERS, Code, Crc, Mcs, codeword_layers

MOST_SYMBOLS = 2**20
# TS 38.214, section 5.1.3, lets a receiver skip a block above 0.95. Base graph 2 may fail without any noise above 0.92.
HIGHEST_NR_RATE = {"bg1": 0.95, "bg2": 0.92}


def info_bit_range(code: Code, bits_per_symbol: int, symbols: int, crc: Crc = "auto") -> tuple[int, int] | None:
    """The least and most payload bits, with every size between them valid, or None if nothing fits."""
    for name, value, choices in (
        ("code", code, get_args(Code)),
        ("crc", crc, get_args(Crc)),
        ("bits_per_symbol", bits_per_symbol, (1, *BITS_PER_SYMBOL)),
    ):
        if value not in choices:
            raise ScenarioError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, choices))}")
    if not 1 <= symbols <= MOST_SYMBOLS:
        raise ScenarioError(f"a block has 1 to {MOST_SYMBOLS} symbols over all its layers, not {symbols}")
    coded_bits = bits_per_symbol * symbols
    if code == "none":
        return coded_bits, coded_bits
    if code == "polar":
        from simlink.phy import polar

        return polar.info_bit_range(coded_bits, crc)
    return payload_range(bits_per_symbol, symbols, crc)


def check_mcs(mcs: Mcs) -> None:
    """Raise `ScenarioError` if the format is impossible, saying what would be possible."""
    sizes = info_bit_range(mcs.code, mcs.bits_per_symbol, mcs.symbols, mcs.crc)
    if mcs.nr is not None:
        return _check_nr(mcs)
    block = f"{mcs.symbols} symbols of {mcs.bits_per_symbol} bits ({mcs.coded_bits} coded bits)"
    if sizes is None:
        raise ScenarioError(f"no {mcs.code} code fits in {block}: use more symbols or more bits_per_symbol")
    least, most = sizes
    if least <= mcs.info_bits <= most:
        return
    if mcs.code == "none":
        raise ScenarioError(f"without a code, {block} carry info_bits = {most}, not {mcs.info_bits}")
    cause = "the code rate is too high" if mcs.info_bits > most else "the payload is too short"
    raise ScenarioError(
        f"info_bits = {mcs.info_bits} is impossible, as {cause}: "
        f"the {mcs.code} code carries {least} to {most} info_bits in {block}"
    )


def _check_nr(mcs: Mcs) -> None:
    assert mcs.nr is not None
    layers, words = mcs.nr.layers, mcs.codewords()
    if (mcs.code, mcs.crc) != ("ldpc", "auto"):
        raise ScenarioError('the NR chain needs code = "ldpc" and crc = "auto"')
    if not 1 <= layers <= MOST_LAYERS or mcs.symbols % layers:
        raise ScenarioError(f"the NR chain has 1 to 8 equally long layers, not {mcs.symbols} symbols on {layers}")
    expected = [(own, mcs.symbols // layers * own) for own in codeword_layers(layers)]
    if [(word.layers, word.symbols) for word in words] != expected or sum(
        word.info_bits for word in words
    ) != mcs.info_bits:
        raise ScenarioError(f"these are not the codewords of {layers} layers: make the format with simlink.phy.nr.mcs")
    for word in words:
        highest = HIGHEST_NR_RATE[layout(word).code.base_graph]
        if word.info_bits + crc_bits(word) > highest * word.coded_bits:
            raise ScenarioError(
                f"{word.info_bits} bits and their CRCs in {word.coded_bits} coded bits exceed the code rate {highest}"
            )


def crc_bits(mcs: Mcs) -> int:
    """The CRC bits of a valid format, those of its code blocks included."""
    if mcs.code == "none":
        return 0
    if mcs.code == "polar":
        from simlink.phy import polar

        return polar.crc_bits(mcs)
    splits = map(layout, mcs.codewords())
    return sum(split.crc_bits + (split.blocks * BLOCK_CRC_BITS if split.blocks > 1 else 0) for split in splits)
