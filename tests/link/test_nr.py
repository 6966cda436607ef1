"""The standard's chain in the link."""

import numpy as np
import pytest

import simlink
from simlink.errors import ScenarioError
from simlink.link.calibration.waterfall import Trial
from simlink.link.gold import gold_scrambling
from simlink.link.nr_table import nr_table
from simlink.link.resource_mapping import map_to_resources
from simlink.phy import modem, nr
from tests.runs import AWGN, MRT, RSMA, assert_same_counts, run, scenario

NR = {"standard": "nr", "blocks": 4}
MIMO = {"name": "mimo", "problem": "mimo_downlink", "method": "block_diagonalization"}


def grid(blocks, symbols=12, subbands=1, **link):
    return {
        "ofdm": {"subcarriers": 12 * blocks, "subbands": subbands},
        "link": NR | {"symbols": 12 * blocks * symbols} | link,
    }


def parallel(layers):
    return {
        "model": "fixed",
        "rx_antennas": layers,
        "users": 1,
        "tx_antennas": layers,
        "real": [np.eye(layers).tolist()],
    }


@pytest.mark.parametrize(("blocks", "symbols", "size"), [(25, 12, 9224), (2, 14, 808)])
def test_an_index_sends_the_standards_size(blocks, symbols, size):
    summary = run(scenario(MRT, channel=AWGN, drops=1, **grid(blocks, symbols, mcs={"index": 16})))
    assert summary.rows[0]["measured_throughput"] == pytest.approx(size / (12 * blocks * symbols))
    assert summary.streams[0]["mcs_index"] == 16


@pytest.mark.parametrize(("layers", "words"), [(3, [3]), (5, [2, 3]), (8, [4, 4])])
def test_more_than_four_layers_carry_two_transport_blocks(layers, words):
    table = scenario(MIMO, channel=parallel(layers), drops=1, snr_db=30, **grid(4, mcs={"index": 11}, mcs_table=2))
    sizes = [nr.transport_block_size(6, 466 / 1024, 4, 144, own) for own in words]
    assert run(table).rows[0]["measured_throughput"] == pytest.approx(sum(sizes) / 576)


def test_each_of_two_codewords_gets_its_own_index_and_replays(tmp_path):
    channel = parallel(6) | {"real": [np.diag([1, 1, 1, 0.2, 0.2, 0.2]).tolist()]}
    (row,) = run(scenario(MIMO, channel=channel, drops=1, snr_db=30, link=NR), tmp_path / "first").rows
    simlink.replay(tmp_path / "first", tmp_path / "again", workers=1, report=False, quiet=True)
    assert_same_counts(tmp_path / "first", tmp_path / "again")
    with simlink.open_results(tmp_path / "again") as results:
        assert results.cases[0]["mcs_index"].item() == 28 > 16 > results.cases[0]["second_mcs_index"].item()
    assert row["block_errors"] == 0


def test_symbols_go_to_layers_then_subcarriers_then_time():
    symbols, placed, zero = (
        np.arange(24).astype(np.complex64)[None],
        np.zeros((1, 4, 2, 3), np.complex64),
        np.zeros(1, int),
    )
    map_to_resources(symbols, np.ones((1, 2, 4), bool), placed, zero, zero, True)
    assert np.array_equal(placed[0].transpose(2, 0, 1).ravel(), symbols[0])


def test_each_stream_has_its_own_gold_sequence():
    table = [nr.mcs(1, 0, 100), nr.mcs(1, 12, 100)]
    bits = gold_scrambling(table, np.array([1, 0, 1]), np.array([0, 2, 1]))
    for row, (rnti, length) in enumerate([(1, 400), (3, 200), (2, 400)]):
        assert np.array_equal(bits[row, :length], nr.gold_sequence(rnti * 2**15 + 1, length))


@pytest.mark.parametrize(("table", "elements"), [(1, 288), (2, 100), (3, 512)])
def test_every_step_meets_the_target_at_its_threshold(table, elements):
    steps, rng = nr_table(table, elements, 1, None, 0.1, "fast"), np.random.default_rng(0)
    errors = [Trial(modem(mcs, "fast"), rng).errors(10 * np.log10(steps.threshold(mcs)), 128) for mcs in steps.steps]
    assert len(errors) > 22
    assert 0.03 < np.mean(errors) / 128 < 0.1
    assert max(errors) <= 24


def test_the_weakest_code_block_decides():
    """In one OFDM symbol the last code block lies wholly in the faded half of the band."""
    table = nr_table(1, 3240, 2, 270, 0.1, "fast")
    halves, mixed = np.repeat([[1000.0, 10.0]], 3240, axis=1), np.tile([[1000.0, 10.0]], 3240)
    assert table.choose(halves) == table.choose([[10.0]])
    assert table.choose(mixed).info_bits > 1.3 * table.choose(halves).info_bits


@pytest.mark.parametrize(
    "keys",
    [
        {"link": NR | {"outer_loop": True, "blocks": 16}},
        {
            "channel": {"model": "tdl", "users": 2, "tx_antennas": 2},
            "csi": {"receiver": "pilots"},
            **grid(4, subbands=4),
        },
    ],
    ids=["narrowband", "ofdm"],
)
def test_adaptive_indices_are_recorded_and_replay(keys, tmp_path):
    run(scenario(RSMA, snr_db=15, **keys), tmp_path / "first")
    simlink.replay(tmp_path / "first", tmp_path / "again", workers=1, report=False, quiet=True)
    assert_same_counts(tmp_path / "first", tmp_path / "again")
    with simlink.open_results(tmp_path / "again") as results:
        case = results.cases[0]
        sent = case["info_bits"] > 0
        assert len(set(case["mcs_index"][sent])) > 2
        assert [nr.modulation_and_rate(1, index)[0] for index in case["mcs_index"][sent]] == list(
            case["bits_per_symbol"][sent]
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": NR | {"mcs": {"index": 28}, "mcs_table": 2}}, "table 2 has the indices 0 to 27"),
        ({"link": NR | {"stream_mcs": {"common": {"index": -1}}}}, "indices 0 to 28"),
        ({"link": NR | {"mcs": {"bits_per_symbol": 2, "info_bits": 100}}}, "only an index"),
        ({"link": {"mcs": {"index": 3}}}, 'need standard = "nr"'),
        ({"link": NR | {"mcs_table": 4}}, "1, 2 or 3"),
        ({"link": NR | {"code": "polar"}}, "always has LDPC"),
        ({"link": NR | {"mcs": {"index": 28}, "symbols": 36}}, "too high: use 0 to"),
        ({"link": NR, "ofdm": {"subcarriers": 64}}, "multiple of 12 from 12 to 3300"),
        (grid(2, 13) | {"csi": {"receiver": "pilots"}}, "use 24 to 288"),
        ({"link": NR, "design": [MIMO], "channel": parallel(9)}, "from 1 to 8"),
    ],
)
def test_what_does_not_fit_is_refused_before_the_run(keys, message):
    with pytest.raises(ScenarioError, match=message):
        simlink.load_scenario(scenario(RSMA) | keys)


@pytest.mark.parametrize(
    ("name", "limit_db", "size"), [("qpsk", -2.3, 1352), ("16qam", 10.1, 9224), ("64qam", 12.3, 12040)]
)
def test_the_conformance_limits_are_met_and_missed_at_5_db_less(name, limit_db, size):
    changes = {"drops": 6, "time.slots": 12, "sweep.snr_db": [limit_db - 5, limit_db]}
    below, at_limit = run(simlink.load_scenario(f"conformance_{name}"), overrides=changes).rows
    assert below["share_of_peak"] < 0.7 <= at_limit["share_of_peak"]
    assert at_limit["measured_throughput"] == pytest.approx(at_limit["share_of_peak"] * size / (300 * 14))
