"""Precoders that come with a dataset."""

import h5py
import numpy as np
import pytest
import scipy.io

import simlink
from simlink.errors import SimlinkWarning
from simlink.storage.importing import Link, Precoders
from tests.runs import NOMA, RAYLEIGH, RSMA, SDMA, counts, run, scenario

LINK = {"blocks": 4, "symbols": 128}
STORED = {"name": "mine", "method": "stored"}
RNG = np.random.default_rng(5)
H = RNG.standard_normal((6, 3, 3, 2)).view(complex)[..., 0] / np.sqrt(2)  # [drop, user, tx]
ZF = np.linalg.inv(H) * 10 / np.linalg.norm(np.linalg.inv(H), axis=(1, 2), keepdims=True)  # [drop, tx, stream]
ZF_RATE = np.log2(1 + np.abs(np.einsum("dut,dtu->du", H, ZF)) ** 2).sum(axis=1).mean()
SURFACE = {"model": "ris", "users": 2, "tx_antennas": 2, "surface_elements": 4}


def imported(folder, precoders=ZF, axes="drop,tx,stream", h=H, more=None, **options):
    np.savez(folder / "theirs.npz", H=h, P=precoders, **(more or {}))
    out = folder / f"{len(list(folder.iterdir()))}.h5"
    simlink.import_file(
        folder / "theirs.npz", out, Link("H", "drop,user,tx"), precoders=Precoders("P", axes, **options)
    )
    return {"model": "dataset", "path": str(out)}


def measured(channel, design=None, **keys):
    return run(scenario(STORED | (design or {}), channel=channel, link=LINK, **{"drops": 6} | keys))


def assert_same(folder, other):
    for ours, theirs in zip(counts(folder), counts(other), strict=True):
        assert ours["blocks"].sum() > 0
        for name in (name for name, values in ours.items() if values.dtype.kind == "i"):
            np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)


@pytest.mark.parametrize("design", [SDMA, RSMA, NOMA], ids=lambda design: design["name"])
def test_stored_wmmse_gives_the_counts_of_wmmse_through_mat_and_npy(design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"link": LINK | {"target_bler": 0.3}, "sweep": {"snr_db": [5, 20]}}
    own = run(scenario(design, **keys), "own")
    with simlink.open_results("own") as results:
        h = results.channels(0, range(4)).h.squeeze()
        p = np.array([case["precoders"].squeeze() for case in results.cases])  # [point, drop, stream, tx]
    first = design is RSMA
    scipy.io.savemat("all.mat", {"H": h.conj().T, "P": np.roll(p, first, axis=2).T})
    brought = Precoders("P", "tx,stream,drop,point", common="first" if first else None)
    simlink.import_file("all.mat", "mat.h5", Link("H", "tx,user,drop", conjugate=True), precoders=brought)
    np.save("h.npy", h)
    np.save("p.npy", p[::-1])
    brought = Precoders("p.npy", "point,drop,stream,tx", points="snr_db=20,5")
    simlink.import_file("h.npy", "npy.h5", Link(axes="drop,user,tx"), precoders=brought)
    for kind in "mat", "npy":
        channel = {"model": "dataset", "path": f"{kind}.h5"}
        summary = run(scenario(design | {"method": "stored"}, channel=channel, **keys), kind)
        assert_same("own", kind)
        assert summary.notes == own.notes
        assert summary.rows[1]["measured_throughput"] == pytest.approx(own.rows[1]["measured_throughput"])
    simlink.replay("mat", "again", workers=1, report=False, quiet=True)


FAMILIES = {
    "interference": ({"problem": "interference_channel"}, RAYLEIGH | {"transmitters": 2}, {}),
    "isac": ({"problem": "isac"}, RAYLEIGH | {"tx_antennas": 3}, {}),
    "multicast": ({"problem": "multicast", "groups": 2}, RAYLEIGH | {"users": 4, "tx_antennas": 4}, {}),
    "mimo": ({"problem": "mimo_downlink"}, RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 4}, {}),
    "surface": ({"problem": "mimo_downlink"}, SURFACE, {"power_dbm": 30, "noise_dbm": -90}),
    "subbands": (RSMA, RAYLEIGH, {"ofdm": {"subcarriers": 8, "subbands": 2}}),
    "estimate": (RSMA, RAYLEIGH, {"csi": {"error_variance": 0.05}}),
    "groups": ({"problem": "downlink", "access": "rsma", "groups": [0, 0, 1]}, RAYLEIGH | {"users": 3}, {}),
    "sites": ({"problem": "downlink"}, RAYLEIGH | {"transmitters": 2}, {"ofdm": {"subcarriers": 8, "subbands": 2}}),
    "turns": ({"problem": "downlink", "access": "oma", "objective": "min_rate"}, RAYLEIGH, {}),
}


@pytest.mark.parametrize(("design", "channel", "keys"), FAMILIES.values(), ids=FAMILIES)
def test_every_family_sends_its_recorded_labels_as_it_sent_its_solutions(design, channel, keys, tmp_path):
    design, keys = design | {"name": "own"}, keys | {"link": LINK, "drops": 2}
    table = scenario(design, channel=channel, **keys)
    simlink.record(table, tmp_path / "labels.h5", labels=True, workers=1, quiet=True)
    own = run(table, tmp_path / "own")
    channel = {"model": "dataset", "path": str(tmp_path / "labels.h5")}
    stored = run(scenario(design | {"method": "stored"}, channel=channel, **keys), tmp_path / "stored")
    assert_same(tmp_path / "own", tmp_path / "stored")
    assert stored.rows[0]["objective_value"] == pytest.approx(own.rows[0]["objective_value"])
    assert not any("misread" in note for note in stored.notes)


def test_power_over_the_limit(tmp_path):
    slightly = measured(imported(tmp_path, ZF * np.sqrt(1.009)))
    assert slightly.rows[0]["optimized_rate"] == pytest.approx(ZF_RATE)
    assert "0.9% over the power limit" in slightly.notes[0]
    for factor, sign in (1.02, "rescale = true"), (0.01, None):
        channel = imported(tmp_path, ZF * np.sqrt(factor))
        if sign:
            with pytest.raises(simlink.ScenarioError, match=sign):
                measured(channel)
        else:
            assert "at most 1% of the power limit" in measured(channel).notes[0]
        rescaled = measured(channel, {"rescale": True})
        assert (rescaled.rows[0]["optimized_rate"], rescaled.notes) == (pytest.approx(ZF_RATE), [])


WITH_COMMON = np.concatenate([ZF, 0.01 * ZF[:, :, :1]], axis=2) * 0.99


@pytest.mark.parametrize(
    ("h", "precoders", "sign"),
    [
        (H, ZF.conj(), "with the conjugate of the precoders. "),
        (H, ZF.swapaxes(1, 2), "with their transpose. "),
        (H, ZF.conj().swapaxes(1, 2), "conjugate of the precoders and their transpose"),
        (H.swapaxes(1, 2), ZF * [1, -1, 1j], "transpose of the channel"),
        (H, ZF[:, :, [2, 0, 1]], "in the order 2, 3, 1"),
        (H, np.roll(WITH_COMMON, 1, axis=2), "--common first"),
    ],
)
def test_a_misreading_is_named_on_import_and_in_the_run(h, precoders, sign, tmp_path):
    with pytest.warns(SimlinkWarning, match=sign):
        channel = imported(tmp_path, precoders, h=h)
    assert sign in measured(channel, {"access": "rsma"} if precoders.shape[2] == 4 else {}).notes[0]


def test_shares_missing_drops_and_a_later_start(tmp_path):
    precoders = np.concatenate([ZF, H.conj().sum(axis=1)[..., None]], axis=2)
    precoders[3] = np.nan
    channel = imported(tmp_path, precoders, more={"C": [0.5, 1.5, -1e-9]}, shares="C", share_axes="user")
    table = scenario(STORED | {"access": "rsma", "rescale": True}, channel=channel | {"first_drop": 2}, link=LINK)
    assert run(table, tmp_path / "out").rows[0]["failed_drops"] == 1
    with simlink.open_results(tmp_path / "out") as results:
        assert results.cases[0]["shares"][:, 0, 3].tolist() == [[0.25, 0.75, 0], [0] * 3, *[[0.25, 0.75, 0]] * 2]
        sent = results.cases[0]["precoders"][0, 0, :, :, 0].T
    assert sent == pytest.approx(precoders[2] * 10 / np.linalg.norm(precoders[2]))


def test_surface_phases_serve_a_family_that_cannot_optimise_them(tmp_path):
    inward, outward = RNG.standard_normal((2, 6, 5, 3, 2)).view(complex)[..., 0]
    phases = RNG.uniform(-3, 3, (6, 5))
    h = np.einsum("deu,de,det->dut", outward, np.exp(1j * phases), inward)
    precoders = np.linalg.inv(h) * 10 / np.linalg.norm(np.linalg.inv(h), axis=(1, 2), keepdims=True)
    np.savez(tmp_path / "all.npz", G=inward, F=outward, P=precoders, right=phases, wrong=-phases)

    def summary(name):
        links = {"to_surface": Link("G", "drop,element,tx"), "from_surface": Link("F", "drop,element,user")}
        brought = Precoders("P", "drop,tx,stream", surface=name, surface_axes="drop,element")
        simlink.import_file(tmp_path / "all.npz", tmp_path / f"{name}.h5", None, precoders=brought, **links)
        return measured({"model": "dataset", "path": str(tmp_path / f"{name}.h5")})

    rate = np.log2(1 + np.abs(np.einsum("dut,dtu->du", h, precoders)) ** 2).sum(axis=1).mean()
    assert summary("right").rows[0]["optimized_rate"] == pytest.approx(rate)
    with pytest.warns(SimlinkWarning, match="surface"):
        assert "conjugate of the surface" in summary("wrong").notes[0]


def test_several_sets_of_precoders_join_a_dataset(tmp_path):
    first = imported(tmp_path, name="zf")
    np.save(tmp_path / "weak.npy", ZF / 2)
    brought = Precoders(str(tmp_path / "weak.npy"), "drop,tx,stream", name="weak")
    simlink.import_file(first["path"], tmp_path / "both.h5", precoders=brought)
    with pytest.raises(simlink.StorageError, match="is a dataset already"):
        simlink.import_file(first["path"], tmp_path / "some.h5", precoders=brought, drops=3)
    channel = {"model": "dataset", "path": str(tmp_path / "both.h5")}
    rows = run(scenario(STORED | {"name": "zf"}, STORED | {"precoders": "weak"}, channel=channel, link=LINK)).rows
    assert [row["power_used"] for row in rows] == pytest.approx([100, 25])
    with pytest.raises(simlink.ScenarioError, match="one of: weak, zf"):
        measured(channel)


def test_what_does_not_fit_is_refused_before_any_work(tmp_path):
    channel, swept = imported(tmp_path), imported(tmp_path, np.stack([ZF, ZF / 2]), "point,drop,tx,stream")
    for sign, table in {
        'needs model = "dataset"': scenario(STORED),
        "3 streams, but this design has 4": scenario(STORED | {"access": "rsma"}, channel=channel),
        'set access = "rsma"': scenario(STORED, channel=imported(tmp_path, WITH_COMMON)),
        "all of the dataset's users": scenario(STORED, channel=channel | {"user_indices": [1, 0, 2]}),
        'did you mean "rescale"': scenario(STORED | {"rescal": True}, channel=channel),
        "one key with 2 values": scenario(STORED, channel=swept, sweep={"snr_db": [20, 25, 30]}),
    }.items():
        with pytest.raises(simlink.ScenarioError, match=sign):
            simlink.load_scenario(table)
    for sign, arguments in {
        "length 5 in the precoders": (ZF[:5],),
        "gives 2 transmit antennas": (ZF[:, :2],),
        '"rx" is not an axis here; the axes are drop, point': (ZF, "drop,rx,stream"),
    }.items():
        with pytest.raises(simlink.StorageError, match=sign):
            imported(tmp_path, *arguments)


def test_labels_hold_what_they_were_made_for(tmp_path):
    designs = [SDMA | {"name": "a/b", "weights": [1, 2]}, {"name": "a_b", "method": "zf"}, {"name": "a%2Fb"}]
    table = scenario(*designs, csi={"error_variance": 0.2}, noise=0.5, power=30)
    simlink.record(table, tmp_path / "labels.h5", labels=True, workers=1, quiet=True)
    with h5py.File(tmp_path / "labels.h5") as file:
        held = {name: [group[number].attrs["design"] for number in group] for name, group in file["labels"].items()}
        assert held == {"a%2Fb": [b"a/b"], "a_b": [b"a_b"], "a%252Fb": [b"a%2Fb"]}
        labels = file["labels/a%2Fb/0"]
        assert not np.allclose(labels["estimate/h"], file["h"])
        assert (labels["power"][0], list(labels["noise"][0]), list(labels["weights"][0])) == (30, [0.5] * 2, [1, 2])
        gains = labels["estimate/h"][:, :, 0, 0] @ labels["aligned_precoders"][..., 0].swapaxes(1, 2)
        wanted = np.einsum("duu->du", gains)
        rates = np.log2(1 + np.abs(wanted) ** 2 / (0.5 + (np.abs(gains) ** 2).sum(axis=2) - np.abs(wanted) ** 2))
        assert rates == pytest.approx(labels["user_rates"][:])
        assert rates @ [1, 2] == pytest.approx(labels["value"][:])
        assert wanted == pytest.approx(np.abs(wanted))


def test_real_precoders_on_a_complex_channel_are_queried(tmp_path):
    with pytest.warns(SimlinkWarning) as caught:
        imported(tmp_path, ZF.real)
    assert "--precoder-imaginary" in str(caught[0].message)


@pytest.mark.parametrize(
    ("bins", "ofdm", "used"),
    [
        (np.fft.fftfreq(12, 1 / 12), (12, 6), slice(0, 6)),
        (np.arange(-6, 6), (4, 2), slice(2, 4)),
        (np.arange(-6, 6), (12, 12), slice(0, 6)),
    ],
    ids=["in the order of an FFT", "the middle of the band", "narrower subbands"],
)
def test_precoders_stay_with_the_subcarriers_that_they_were_made_for(bins, ofdm, used, tmp_path):
    np.savez(tmp_path / "wide.npz", H=H.repeat(2, axis=0), P=ZF, f=15e3 * bins)
    arguments = {"frequencies": "f", "precoders": Precoders("P", "subband,tx,stream")}
    simlink.import_file(tmp_path / "wide.npz", tmp_path / "wide.h5", Link("H", "subcarrier,user,tx"), **arguments)
    channel = {"model": "dataset", "path": str(tmp_path / "wide.h5")}
    grid = {"subcarriers": ofdm[0], "subbands": ofdm[1], "subcarrier_spacing_hz": 15e3}
    table = scenario(STORED, channel=channel, drops=1, link={"blocks": 1, "symbols": 96}, ofdm=grid)
    rate = np.log2(1 + np.abs(np.einsum("dut,dtu->du", H, ZF)) ** 2).sum(axis=1)[used].mean()
    assert run(table).rows[0]["optimized_rate"] == pytest.approx(rate)
    with pytest.raises(simlink.ScenarioError, match=r"set ofdm\.subbands = 4"):
        simlink.load_scenario(table, {"ofdm.subcarriers": 8, "ofdm.subbands": 2})
