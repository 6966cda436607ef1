"""What a notebook uses: send, summaries, overwriting, extending and comparing."""

import gc
import io
import tempfile

import h5py
import numpy as np
import pytest
from scipy.special import erfc
from scipy.stats import ttest_rel

import precoders as pc
import simlink
from tests.runs import AWGN, MRT, RAYLEIGH, RSMA, SDMA, run, scenario, untimed

H = np.array([[1, 0.5j], [0.3, -1]])
LINK = {"blocks": 4, "symbols": 128}
QUIET = {"workers": 1, "quiet": True}


def test_send_writes_nothing_and_counts_what_a_run_counts(tmp_path, monkeypatch):
    problem, link = pc.MisoDownlink(H, power=1, noise=0.01, access="rsma"), {"blocks": 60, "target_bler": 0.3}
    table = scenario(RSMA, channel={"model": "fixed", "h": H}, power=1, noise=0.01, drops=1, link=link)
    (row,), solution = run(table).rows, pc.solve(problem, "wmmse")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    for result in (
        simlink.send(solution.plan, H, noise=0.01, seed=1, **link),
        simlink.send(solution, problem, seed=1, **link),
    ):
        assert (result.block_errors, result.bler, result.ber) == (row["block_errors"], row["bler"], row["ber"])
        assert (result.throughput, result.promised) == pytest.approx((row["measured_throughput"], solution.value))
    assert not list(tmp_path.iterdir())


def test_send_gives_each_user_its_own_noise():
    result = simlink.send(np.eye(2), np.eye(2), noise=[0.5, 0.25], code="none", modulation="bpsk", blocks=200)
    assert [user["ber"] for user in result.summary.users] == pytest.approx(erfc(np.sqrt([2, 4])) / 2, rel=0.15)


def test_send_takes_the_stacked_precoders_of_a_network():
    precoders, h = np.array([np.eye(2), 3 * np.eye(2)]), np.array([np.eye(2)] * 2)
    assert simlink.send(precoders, h, **LINK).promised == pytest.approx(np.log2(2) + np.log2(10))


def test_send_does_not_take_the_keys_of_a_scenario():
    with pytest.raises(simlink.ScenarioError, match="not snr_db: the plan sets the power"):
        simlink.send(np.eye(2), np.eye(2), snr_db=10)


def test_send_takes_drops_subbands_and_harq():
    channels = np.random.default_rng(0).standard_normal((4, 2, 4)).view(complex)
    solutions = [pc.solve(pc.MisoDownlink(h, power=100), "zf") for h in channels]
    result = simlink.send(solutions, channels, **LINK)
    assert result.promised == pytest.approx(np.mean([each.value for each in solutions]))
    assert 0.5 * result.promised < result.throughput < result.promised
    wide = pc.Downlink(channels[:, :, None], power=100)
    plan = wide.plan(np.linalg.inv(channels) * 2)
    assert simlink.send(plan, wide.h, **LINK).promised == pytest.approx(2 * np.log2(5))
    hopeless = {"noise": 2, "modulation": "qpsk", "code_rate": 0.5, "blocks": 20}
    assert simlink.send([[1]], [[1]], **hopeless).throughput == 0
    assert simlink.send([[1]], [[1]], harq={"transmissions": 4}, **hopeless).throughput > 0.3


@pytest.mark.parametrize(
    ("arguments", "keys", "sign"),
    [
        ((np.eye(2), np.eye(3)), {}, "for 2 users, but h has 3"),
        ((np.eye(2), H * np.nan), {}, "NaN"),
        ((np.eye(2), H), {"noise": -1}, "noise"),
        ((np.eye(2), H), {"block": 3}, 'did you mean "blocks"'),
        ((pc.Solution(None, pc.Status.INFEASIBLE), H), {}, "no plan"),
    ],
)
def test_send_names_what_is_wrong(arguments, keys, sign):
    with pytest.raises(simlink.ScenarioError, match=sign):
        simlink.send(*arguments, **keys)


def test_a_summary_without_a_folder():
    summary = simlink.run(scenario(MRT | {"name": "<b>"}, link=LINK, sweep={"snr_db": [0, 10]}), **QUIET)
    assert summary.to_pandas().measured_throughput.tolist() == [row["measured_throughput"] for row in summary.rows]
    assert summary.to_pandas("users").user.tolist() == [0, 1, 0, 1]
    assert "<td>&lt;b&gt;</td>" in summary._repr_html_() and "95% interval" in repr(summary)
    figure = summary.figures()["throughput"]
    figure.savefig(io.BytesIO())
    drawn = figure.get_tightbbox()
    assert (drawn.p0 >= 0).all() and (drawn.p1 <= figure.get_size_inches()).all()
    path = summary.path
    del summary
    gc.collect()
    assert not path.exists()


def test_only_a_folder_of_our_own_is_overwritten(tmp_path):
    out, table = tmp_path / "out", scenario(MRT, link=LINK)
    earlier = run(table, out, overwrite=True)
    for bad in {"overrides": {"drops": -1}}, {"overrides": {"drops": 10**8, "channel.tx_antennas": 1024}}:
        with pytest.raises(simlink.SimlinkError):
            run(table, out, overwrite=True, **bad)
        assert simlink.read_summary(out).rows[0]["drops"] == 4
    assert run(table | {"drops": 2}, out, overwrite=True).rows[0]["drops"] == 2
    assert list(tmp_path.iterdir()) == [out]
    with pytest.raises(simlink.StorageError, match="another run"):
        earlier.figures()
    (out / "thesis.tex").write_text("mine")
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "results.csv").write_text("mine")
    (tmp_path / "link").symlink_to(out)
    for folder in out, tmp_path / "theirs", tmp_path / "link", out / "thesis.tex":
        with pytest.raises(simlink.StorageError, match="only a folder that simlink made"):
            run(table, folder, overwrite=True)
    assert (out / "thesis.tex").read_text() == (tmp_path / "theirs" / "results.csv").read_text() == "mine"


def arrays_of(folder):
    found = {}
    with h5py.File(folder / "results.h5") as file:
        for group in "cases", "channels":
            file[group].visit_links(lambda name, group=group: found.update({f"{group}/{name}": None}))
        return {name: file[name][:] for name in found if hasattr(file[name], "shape") and "seconds" not in name}


SOLVED = []


def counted(problem, context):
    SOLVED.append((context.point["snr_db"], context.drop))
    return pc.solve(problem, "rzf").plan


FIXED = {"modulation": "qpsk", "code_rate": 0.5, "symbols": 2048}
GROWING = {
    "still": ({"link": LINK, "csi": {"error_variance": 0.1}}, {}),
    "in time": ({"link": {"symbols": 128, "harq": {}}, "time": {"slots": 6, "slot_s": 1e-3, "doppler_hz": 20}}, {}),
    "long drops": ({"link": FIXED | {"blocks": 300}}, {}),
    "stopped": ({"link": FIXED | {"blocks": 2, "stop_errors": 1}}, {"link.stop_errors": 2}),
}


@pytest.mark.parametrize(("keys", "more"), GROWING.values(), ids=GROWING)
def test_an_extended_run_equals_one_that_had_it_all(keys, more, tmp_path):
    own = {"name": "own", "method": counted}
    small = scenario(own, drops=2, sweep={"snr_db": [10]}, **keys)
    large = scenario(MRT, own, drops=3, sweep={"snr_db": [0, 10.0]}, **keys)
    whole = run(large, tmp_path / "whole", overrides=more)
    run(small, tmp_path / "grown")
    SOLVED.clear()
    grown = run(large, tmp_path / "grown", overrides=more, extend=True)
    assert (0, 0) in SOLVED and (10, 0) not in SOLVED
    assert (untimed(grown.rows), untimed(grown.streams)) == (untimed(whole.rows), untimed(whole.streams))
    np.testing.assert_equal(arrays_of(tmp_path / "grown"), arrays_of(tmp_path / "whole"))


def test_a_point_that_stopped_within_a_drop_goes_on(tmp_path):
    def table(errors):
        return scenario(MRT, channel=AWGN, drops=1, snr_db=-3, link=FIXED | {"blocks": 900, "stop_errors": errors})

    assert run(table(10), tmp_path / "grown").rows[0]["blocks"] == 256
    assert untimed(run(table(300), tmp_path / "grown", extend=True).rows) == untimed(run(table(300)).rows)


def test_an_extension_changes_and_loses_nothing(tmp_path):
    table = scenario(MRT, SDMA, link=LINK, sweep={"snr_db": [0, 10]})
    run(table, tmp_path / "out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for sign, changes in {
        "drops falls": {"drops": 3},
        "changed in link.blocks": {"link": LINK | {"blocks": 5}},
        "changed in seed": {"seed": 2},
        "snr_db = 10, the scenario": {"sweep": {"snr_db": [0, 5]}},
        '"sdma".* no such case': {"design": [MRT]},
    }.items():
        with pytest.raises(simlink.ScenarioError, match=sign):
            run(table | changes, tmp_path / "out", extend=True)
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_two_runs_are_compared_drop_by_drop(tmp_path):
    both = run(scenario(MRT, SDMA, link=LINK, drops=8, sweep={"snr_db": [0, 10]}), tmp_path / "both")
    alone = simlink.run(scenario(SDMA | {"name": "mine"}, link=LINK, drops=12, snr_db=10), **QUIET)
    (row,) = simlink.compare(tmp_path / "both", alone, designs=("mrt", "mine")).rows
    with both.results() as results:
        delivered = [((case["bits"] - case["lost_bits"]).sum(axis=(1, 2)) / 512) for case in results.cases[2:]]
    interval = ttest_rel(*delivered[::-1]).confidence_interval()
    assert (row["snr_db"], row["drops"]) == (10, 8)
    assert (row["gain_low"], row["gain_high"]) == pytest.approx(interval)
    assert simlink.compare(both, alone).to_pandas().gain.tolist() == [pytest.approx(row["gain"]), 0]
    other = simlink.run(scenario(SDMA, link=LINK, channel=RAYLEIGH, snr_db=10, seed=2), **QUIET)
    with pytest.raises(simlink.ScenarioError, match="not on the same channels"):
        simlink.compare(both, other)
