import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from simlink.channels import MODELS
from simlink.errors import ScenarioError, SimlinkError
from simlink.model.channels import Channels
from simlink.model.motion import Rays
from simlink.phy import backend, tr38901
from simlink.storage.datasets import create_dataset, read_batches

FREQUENCIES = 360e3 * np.arange(-3, 3)
SHAPE = {"users": 2, "tx_antennas": 2}
CASES = {
    "rayleigh": {"tx_correlation": 0.6, "user_correlation": 0.3},
    "rician": {"rx_antennas": 2, "rx_correlation": 0.5},
    "ris": {"surface_elements": 3, "delay_spread": 1e-7, "direct_k_factor": 1},
    "tdl": {"profile": "D", "gains_db": [0, -7]},
    "cdl": {"profile": "D", "tx_rows": 2},
    "umi": {"transmitters": 2, "indoor_probability": 0.3, "normalize": True},
}


def model(name):
    return MODELS[name](**SHAPE, **CASES[name])


def assert_same(first, second):
    assert first.arrays().keys() == second.arrays().keys()
    for name, values in first.arrays().items():
        np.testing.assert_array_equal(values, second.arrays()[name], err_msg=name)


def summed(channels, link, times, frequencies):
    """The definition of `Rays`: [drop, time, subcarrier, ...]."""
    rays = Rays.of(channels.motion, link)
    turns = np.multiply.outer(times, rays.shifts_hz(channels.motion["doppler_hz"]))[:, None]
    turns = turns - (0 if rays.delays is None else np.multiply.outer(frequencies, rays.delays))
    return np.moveaxis(np.einsum("tf...r,...rij->tf...ij", np.exp(2j * np.pi * turns), rays.amplitudes), 2, 0)


@pytest.mark.parametrize("name", CASES)
def test_a_moving_drop_is_the_sum_of_its_rays_and_starts_at_the_still_one(name):
    moving = model(name).draw_moving(3, range(5), FREQUENCIES, [40, 900])
    still = model(name).draw(3, range(5), FREQUENCIES).collapsed()
    times = 2.0**-12 * np.arange(-4, 7)
    later = moving.at(times[0], 2.0**-12, len(times))
    assert_same(later[4::11], still)
    for link in {"h", "from_surface"} & set(still.links()):
        expected = summed(moving, link, times, FREQUENCIES)
        np.testing.assert_allclose(
            later.links()[link].reshape(expected.shape), expected, atol=1e-10 * abs(expected).max()
        )
    assert_same(model(name).draw_moving(3, range(5), FREQUENCIES, 0).at(1.0), still)
    assert_same(
        model(name).draw_moving(3, range(5), FREQUENCIES, [0, 9]).at(1.0).select(receiver=[0]),
        still.select(receiver=[0]),
    )


@pytest.mark.parametrize("name", CASES)
def test_batches_selection_and_storage_change_no_value(name, tmp_path):
    whole = model(name).draw_moving(3, range(6), FREQUENCIES, 70, statistics=True)
    parts = [model(name).draw_moving(3, part, FREQUENCIES, 70, statistics=True) for part in (range(1), range(1, 6))]
    assert_same(Channels.concatenate(parts), whole)
    times = -1e-3, 1e-4, 14
    later = whole.at(*times)
    assert_same(Channels.from_arrays(parts[1].collapsed().arrays())[1:2].at(*times), later[28:42])
    assert_same(whole.select(receiver=[1]).at(*times), later.select(receiver=[1]))
    with create_dataset(tmp_path / "a.h5", frequencies=FREQUENCIES) as writer:
        for part in parts:
            writer.append(part)
    stored = MODELS["dataset"](path=str(tmp_path / "a.h5"))
    assert_same(stored.draw_moving(0, range(6), FREQUENCIES, statistics=True), whole)
    assert_same(stored.draw(0, range(6), FREQUENCIES), model(name).draw(3, range(6), FREQUENCIES))
    louder = MODELS["dataset"](path=str(tmp_path / "a.h5"), gain_db=20, subcarrier=1, user_indices=[1])
    faster = louder.draw_moving(0, range(6), FREQUENCIES, 140).at(-0.5e-3, 0.5e-4, 14)
    np.testing.assert_allclose(faster.h, 10 * later.select(receiver=[1], subcarrier=[1]).h, rtol=1e-8)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-1, 1), st.floats(-1e-3, 1e-3), st.integers(1, 600), st.floats(1, 3000))
def test_any_times_give_the_sum_of_the_rays(start, step, count, doppler):
    moving = MODELS["rician"](tx_antennas=3).draw_moving(1, range(1), None, doppler)
    expected = summed(moving, "h", start + step * np.arange(count), None)
    np.testing.assert_allclose(moving.at(start, step, count).h, expected[0], atol=1e-9)


def test_rayleigh_fading_is_gaussian_with_jakes_autocorrelation_from_any_start():
    dopplers, lags = np.array([50, 200]), 1e-3 * np.arange(20)
    moving = MODELS["rayleigh"](users=2, tx_antennas=4).draw_moving(1, range(1500), None, dopplers)
    for start in (0, -0.004, 3):
        h = moving.at(start, 1e-3, 20).h.reshape(1500, 20, 2, 4)
        correlation = np.mean(h * h[:, :1].conj(), axis=(0, 3))
        np.testing.assert_allclose(correlation, j0(2 * np.pi * lags[:, None] * dopplers), atol=0.05)
        assert np.mean(np.abs(h) ** 4) == pytest.approx(2, abs=0.1)
        assert np.mean(np.abs(h) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.005)


def test_one_long_drop_has_the_statistics_of_many():
    h = MODELS["rayleigh"]().draw_moving(2, range(1), None, 100).at(0, 1e-3, 40_000).h.ravel()
    correlation = [np.vdot(h[: len(h) - lag], h[lag:]) / len(h) for lag in range(30)]
    np.testing.assert_allclose(correlation, j0(0.2 * np.pi * np.arange(30)), atol=0.07)

    # A predictor that is fitted to this very drop does hardly better than Jakes' spectrum allows.
    order, noise, samples = 8, 0.01, h[::3]
    past = np.lib.stride_tricks.sliding_window_view(samples[:-1], order)
    cross = past.conj().T @ samples[order:] / len(past)
    fitted = np.mean(abs(h) ** 2) - np.vdot(
        cross, np.linalg.solve(past.conj().T @ past / len(past) + noise * np.eye(order), cross)
    )
    jakes = j0(0.6 * np.pi * (np.arange(order + 1) - np.arange(order + 1)[:, None]))
    bound = 1 - jakes[0, 1:] @ np.linalg.solve(jakes[1:, 1:] + noise * np.eye(order), jakes[0, 1:])
    assert fitted.real == pytest.approx(bound, rel=0.2)


def test_a_line_of_sight_only_turns_and_correlation_stays():
    h = MODELS["rician"](tx_antennas=2, k_factor=1e16).draw_moving(1, range(500), None, 100).at(0, 1e-3, 2).h
    turn = h[1::2].reshape(500, 2) / h[::2].reshape(500, 2)
    np.testing.assert_allclose(turn, np.exp(1j * np.angle(turn[:, [0, 0]])), atol=1e-6)
    assert np.abs(np.angle(turn)).max() == pytest.approx(0.2 * np.pi, rel=0.01)
    h = model("rayleigh").draw_moving(1, range(2000), None, 100).at(0.7).h.reshape(-1, 4)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), np.kron([[1, 0.3], [0.3, 1]], [[1, 0.6], [0.6, 1]]), atol=0.07)


@pytest.mark.parametrize("name", ["tdl", "cdl", "umi"])
def test_the_doppler_is_sionnas_own(name, monkeypatch):
    ops = backend.operations()
    called, compared = tr38901._called, []

    def compare(sionna_model, with_rays, **arguments):
        state = ops.generator_state()
        if name == "tdl":
            sionna_model._min_doppler = sionna_model._max_doppler = sionna_model._compute_doppler(1.0)
        two_times = {key: 2 if key.startswith("num_time") else value for key, value in arguments.items()}
        theirs = sionna_model(sampling_frequency=10.0, **two_times)[0].numpy()
        compared.append(theirs[..., 1].sum(axis=5) / theirs[..., 0].sum(axis=5))
        ops.restore_generator(state)
        return called(sionna_model, with_rays, **arguments)

    monkeypatch.setattr(tr38901, "_called", compare)
    ours = MODELS[name](**({"indoor_probability": 0.3} if name == "umi" else {"profile": "E"}))
    h = ours.draw_moving(404, range(32), None, ours.doppler_at(3.6)).at(0, 0.1, 2).h.ravel()
    np.testing.assert_allclose(h[1::2] / h[::2], compared[0].ravel()[:32], rtol=1e-5)


def test_a_time_series_holds_each_sample_for_its_slot(tmp_path):
    series = np.arange(2 * 5 * 3).reshape(2, 5, 1, 3, 1, 1, 1) + 0j
    with create_dataset(tmp_path / "a.h5") as writer:
        writer.append(Channels.from_series({"h": series}))
    stored = MODELS["dataset"](path=str(tmp_path / "a.h5"), first_slot=1)
    np.testing.assert_array_equal(stored.draw(0, range(2)).h, series[:, 1])
    moving = stored.draw_moving(0, range(2), FREQUENCIES, slot_s=0.1)
    assert moving.time_span == pytest.approx((-0.1, 0.4))
    np.testing.assert_array_equal(
        moving.at(-0.2, 0.05, 12).h.reshape(2, 12, 3), series[:, [0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4]].squeeze()
    )
    stored.check_moving(None, 0.4, 0.1)
    with pytest.raises(ScenarioError, match="holds 4 slots"):
        stored.check_moving(None, 0.5, 0.1)
    with pytest.raises(SimlinkError, match=r"ends at 0\.4 s"):
        moving.at(0.4)
    with pytest.raises(SimlinkError, match="give slot_s"):
        stored.draw_moving(0, range(2)).at(0)


def test_what_cannot_move_says_so(tmp_path):
    with create_dataset(tmp_path / "a.h5") as writer:
        writer.append(MODELS["rayleigh"]().draw(1, range(2)))
    for still in MODELS["awgn"](), MODELS["fixed"](real=[[1]]), MODELS["dataset"](path=str(tmp_path / "a.h5")):
        assert_same(still.draw_moving(0, range(2), None, 0).at(5.0), still.draw(0, range(2)))
        with pytest.raises(ScenarioError, match=f'"{still.model}" cannot move'):
            still.draw_moving(0, range(2), None, 10)
    for doppler, message in ([1, 2, 3], "a list of 2"), (-1, "negative"), (np.nan, "finite"):
        with pytest.raises(ScenarioError, match=message):
            model("rayleigh").check_moving(doppler)
    with pytest.raises(ScenarioError, match="past the limit"):
        MODELS["rayleigh"](users=512, tx_antennas=512).check_moving(1)


def test_a_flat_channel_is_held_and_stored_once(tmp_path):
    frequencies = 15e3 * np.arange(600)
    flat = model("rayleigh").draw(1, range(50), frequencies)
    kept = Channels.concatenate([flat[:10], flat[np.arange(10, 50)]]).select(receiver=[0, 1]).scaled(1)
    assert kept.h.shape[1] == 600
    assert_same(kept.collapsed(), model("rayleigh").draw(1, range(50)))
    with create_dataset(tmp_path / "a.h5", frequencies=frequencies) as writer:
        writer.append(flat)
    assert (tmp_path / "a.h5").stat().st_size < flat.h.nbytes / 10
    np.testing.assert_array_equal(next(read_batches(tmp_path / "a.h5", 50))["h"], flat.h)
