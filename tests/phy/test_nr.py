import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simlink.errors import ScenarioError
from simlink.phy import backend, modem, nr, qam
from simlink.phy.ldpc.graph import choose_base_graph
from simlink.phy.ldpc.layout import layout
from tests.phy.signals import noisy, random_bits

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "nr_transport.json").read_text())
ENTRIES = [(table, index) for table, rows in nr.MCS_TABLES.items() for index in range(len(rows))]


@pytest.fixture(scope="module")
def sionna():
    backend.load()
    import sionna.phy.nr

    return sionna.phy.nr


@pytest.mark.parametrize("case", REFERENCE)
def test_the_reference_blocks_match(case):
    order, rate, size, layers = (case[key] for key in ("bits_per_symbol", "code_rate", "payload_bits", "layers"))
    assert nr.transport_block_size(order, rate, case["resource_blocks"], case["elements_per_block"], layers) == size
    payload = np.unpackbits(np.frombuffer(hashlib.shake_256(str(size).encode()).digest(size // 8), np.uint8))[None]
    coded = [nr.encode(payload, rate, order, case["coded_bits"], layers, rv) for rv in range(4)]
    assert [hashlib.sha256(bits.tobytes()).hexdigest()[:16] for bits in coded] == case["sha256_by_rv"]


def test_every_index_has_sionnas_modulation_rate_and_sizes(sionna):
    tensor = backend.operations().tensor
    tables, indices = map(tensor, np.array(ENTRIES, np.int32).T)
    orders, rates = (each.numpy() for each in sionna.utils.decode_mcs_index(indices, tables, is_pusch=False))
    assert [nr.modulation_and_rate(*entry) for entry in ENTRIES] == list(zip(orders, rates, strict=True))
    assert [len(rows) for rows in nr.MCS_TABLES.values()] == [29, 28, 29]

    rng, orders, rates = np.random.default_rng(0), np.tile(orders, 60), np.tile(rates, 60).astype(float)
    blocks = np.exp(rng.uniform(0, np.log(275), len(orders))).astype(int)
    elements, layers = rng.integers(24, 169, len(orders)), rng.integers(1, 5, len(orders))
    coded = orders * blocks * np.minimum(elements, 156) * layers
    precision = {} if backend.uses_torch() else {"precision": "double"}
    theirs = sionna.utils.calculate_tb_size(
        tensor(orders), tensor(rates), num_coded_bits=tensor(coded), return_cw_length=False, **precision
    )[0].numpy()
    ours = [nr.transport_block_size(*row) for row in zip(orders, rates, blocks, elements, layers, strict=True)]
    steps = (rates * coded - 24) / 2 ** (np.floor(np.log2(np.maximum(rates * coded - 24, 1))) - 5)
    tie = (rates * coded > 3824) & (steps % 1 == 0.5)  # Sionna rounds these to even
    assert np.array_equal(np.array(ours)[~tie], theirs[~tie])


def test_a_tie_rounds_up():
    """N_info - 24 is 32.5 steps of 128."""
    assert nr.transport_block_size(2, 523 / 1024, 32, 128) == 33 * 128


@pytest.mark.parametrize(
    ("table", "index", "blocks", "layers"),
    [(1, 5, 3, 1), (1, 14, 31, 3), (2, 24, 10, 4), (1, 20, 7, 2), (2, (21, 9), 5, 7)],
)
def test_the_symbols_on_each_layer_are_sionnas(sionna, table, index, blocks, layers):
    mcs = nr.mcs(table, index, 131 * blocks, layers, blocks)
    payload, expected, start = random_bits(np.random.default_rng(0), 2, mcs.info_bits), [], 0
    for number, word in enumerate(mcs.codewords()):
        code = layout(word).code
        assert code.base_graph == choose_base_graph(code.k, code.n), "Sionna departs from the standard here"
        encoder = sionna.TBEncoder(
            word.info_bits, word.coded_bits, word.nr.code_rate, word.bits_per_symbol, word.layers,
            n_rnti=4321, n_id=77, channel_type="PDSCH", codeword_index=number,
        )  # fmt: skip
        coded = encoder(payload[:, start : start + word.info_bits].astype(np.float32)).numpy()
        expected.append(qam.map_bits(coded, word.bits_per_symbol))
        start += word.info_bits
    symbols = modem(mcs, "fast").modulate(payload, nr.scrambling(mcs, rnti=4321, scrambling_id=77))
    layered = sionna.LayerMapper(num_layers=layers)(expected if layers > 4 else expected[0])
    assert np.array_equal(nr.map_layers(mcs, symbols), layered)


@settings(max_examples=60)
@given(st.sampled_from(ENTRIES), st.integers(4, 40), st.integers(1, 8))
def test_every_format_survives_a_clean_channel(entry, blocks, layers):
    mcs, rng = nr.mcs(*entry, 144 * blocks, layers, blocks), np.random.default_rng(0)
    chain, payload, scrambling = modem(mcs, "fast"), random_bits(rng, 2, mcs.info_bits), nr.scrambling(mcs)
    decoded, passed = chain.demodulate(*noisy(rng, chain.modulate(payload, scrambling), 40), scrambling)
    assert passed.all()
    assert np.array_equal(decoded, payload)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: nr.mcs(2, 28, 1000), "table 2 must be a whole number from 0 to 27"),
        (lambda: nr.mcs(4, 0, 1000), "from 1 to 3"),
        (lambda: nr.mcs(1, 28, 36), "too high: use 0 to"),
        (lambda: nr.mcs(1, 0, 5), "no index does"),
        (lambda: nr.mcs(1, 0, 144, layers=9), "from 1 to 8"),
        (lambda: nr.transport_block_size(4, 658, 25, 144), "between 0 and 1"),
        (lambda: nr.transport_block_size(4, 0.5, 276, 144), "from 1 to 275"),
        (lambda: nr.transport_block_size(4, 0.5, 25, 144, layers=5), "from 1 to 4"),
        (lambda: nr.encode(np.zeros((1, 24)), 0.5, 4, 100, layers=2), "multiple of"),
        (lambda: nr.encode(np.zeros((1, 24)), 0.5, 4, 100, rv=4), "from 0 to 3"),
        (lambda: nr.encode(np.full((1, 24), 0.5), 0.5, 4, 100), "zeros and ones"),
        (lambda: nr.encode([[0, 1], [1]], 0.5, 4, 100), "equal lengths"),
        (lambda: nr.encode(np.zeros((1, 9001)), 0.5, 4, 20000), "no transport block size"),
    ],
)
def test_bad_arguments_are_refused_with_the_valid_range(misuse, message):
    with pytest.raises(ScenarioError, match=message):
        misuse()


def test_narrow_integers_do_not_overflow():
    four, two, blocks = np.uint8([4, 2, 25])
    assert nr.mcs(1, 16, np.int16(3600), two, blocks).info_bits == nr.transport_block_size(four, 658 / 1024, 50, 144)
    payload = np.ones((1, 104))
    assert np.array_equal(nr.encode(payload, 0.4, four, 288, two), nr.encode(payload, 0.4, 4, 288, 2))
