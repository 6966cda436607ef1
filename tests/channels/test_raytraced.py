import os

import numpy as np
import pytest

import simlink
from simlink.channels import MODELS
from simlink.channels.base import SPEED_OF_LIGHT
from simlink.errors import ScenarioError, SimlinkError
from simlink.phy import tracing
from tests.runs import HAS_RAY_TRACER, MRT, RSMA, run, scenario

Raytraced = MODELS["raytraced"]
traces = pytest.mark.skipif(not HAS_RAY_TRACER, reason="Sionna RT is not installed")
FREE = {"scene": "free_space", "tx_positions": [[0, 0, 10]]}
CANYON = {"scene": "simple_street_canyon", "tx_positions": [[-30, 0, 12]], "rays": 20_000, "max_depth": 2}
WAVELENGTH = SPEED_OF_LIGHT / 3.5e9
METAL_FLOOR = """<scene version="2.1.0">
<bsdf type="itu-radio-material" id="metal"><string name="type" value="metal"/></bsdf>
<shape type="obj" id="floor"><string name="filename" value="floor.obj"/><ref id="metal" name="bsdf"/></shape>
</scene>"""


@traces
@pytest.mark.parametrize("carrier", [0.9e9, 28e9])
def test_free_space_has_friis_loss_and_the_arrays_own_phases(carrier):
    users = np.array([[30, 40, 10], [1000, -200, 1.5]])
    model = Raytraced(**FREE, user_positions=users.tolist(), tx_antennas=3, tx_azimuth_deg=0, carrier_frequency=carrier)
    channels, offsets = model.draw(0, range(1)), users - [0, 0, 10]
    distance, h = np.linalg.norm(offsets, axis=1), channels.h[0, 0, :, 0, 0]
    friis = SPEED_OF_LIGHT / carrier / (4 * np.pi * distance)
    np.testing.assert_allclose(20 * np.log10(np.abs(h) / friis[:, None]), 0, atol=0.001)
    np.testing.assert_allclose(channels.gain[0, :, 0], friis**2, rtol=1e-4)
    np.testing.assert_allclose(h[:, 1] / h[:, 0], np.exp(1j * np.pi * offsets[:, 1] / distance), atol=1e-4)


@traces
@pytest.mark.parametrize("elements", [16, 64, 400])
def test_a_surface_gains_with_the_square_of_its_size_as_a_metal_plate_does(elements):
    keys = {"user_positions": [[30, -40, 10]], "surface_position": [60, 0, 10], "surface_azimuth_deg": 180}
    channels = Raytraced(**FREE, **keys, surface_elements=elements, blocked=True).draw(0, range(1))
    aligned = np.sum(np.abs(channels.from_surface.ravel() * channels.to_surface.ravel())) ** 2
    area = elements * (WAVELENGTH / 2) ** 2
    assert aligned == pytest.approx((area / (4 * np.pi * 60 * 50)) ** 2 * 30 / 50, rel=1e-3, abs=0)
    assert not channels.h.any()


@traces
def test_the_path_over_a_surface_comes_later_and_its_back_reflects_nothing():
    keys = {"user_positions": [[30, -40, 10], [90, 0, 10]], "surface_position": [60, 0, 10], "surface_azimuth_deg": 180}
    channels = Raytraced(**FREE, **keys, surface_elements=1).draw(0, range(1), np.array([0, 1e5]))
    over = (channels.from_surface[0, :, 0, 0] * channels.to_surface[0, :, 0])[:, 0] / channels.h[0, :, 0, 0, 0, 0]
    assert over[1] / over[0] == pytest.approx(np.exp(-2j * np.pi * 1e5 * 60 / SPEED_OF_LIGHT), abs=1e-5)
    assert not channels.from_surface[0, :, 1].any()


@traces
def test_a_users_scene_gives_the_two_ray_model(tmp_path):
    (tmp_path / "floor.obj").write_text("v -200 -200 0\nv 200 -200 0\nv 200 200 0\nv -200 200 0\nf 1 2 3\nf 1 3 4\n")
    (tmp_path / "floor.xml").write_text(METAL_FLOOR)
    (tmp_path / "a.toml").write_text(
        'snr_db = 0\n[[design]]\nname = "a"\n[channel]\nmodel = "raytraced"\nscene = "floor.xml"\nrays = 20000\n'
        "max_depth = 2\ntx_positions = [[0, 0, 10]]\nuser_positions = [[40, 3, 5]]"
    )
    model, frequencies = simlink.load_scenario(tmp_path / "a.toml").sources[0].model, np.array([0, 3e7])
    lengths = np.linalg.norm([[40, 3, 5], [40, 3, 15]], axis=1)
    delays = (lengths - lengths[0]) / SPEED_OF_LIGHT
    expected = np.exp(-2j * np.pi * (lengths / WAVELENGTH + frequencies[:, None] * delays)) @ (1 / lengths)
    h = model.draw(0, range(1), frequencies).h.ravel()
    np.testing.assert_allclose(h * 4 * np.pi / WAVELENGTH, expected, atol=2e-4)


@traces
def test_the_doppler_shift_follows_the_heading():
    model = Raytraced(**FREE, user_positions=[[50, 0, 10]] * 3, heading_deg=[180, 90, 60])
    h = model.draw_moving(0, range(1), None, model.doppler_at(36)).at(0, 1e-3, 2).h[:, 0, :, 0, 0, 0]
    np.testing.assert_allclose(np.angle(h[1] / h[0]) / 2e-3 / np.pi, np.array([10, 0, -5]) / WAVELENGTH, atol=1e-3)


@traces
def test_users_stand_on_open_ground_and_drops_repeat_in_a_new_process():
    model = Raytraced(**CANYON, users=4, rx_antennas=2, unreached="redraw")
    whole, scene = model.draw_moving(1, range(6), np.array([0, 1e6]), 10, statistics=True), model.scene_map()
    x, y, z = whole.positions["users"].reshape(-1, 3).T
    assert np.allclose(z, 1.5, atol=0.05) and whole.gain.all() and len(set(x)) == 24
    columns, rows = ((np.c_[x, y] - scene.corners[0]) / np.ptp(scene.corners, axis=0) * len(scene.heights)).T
    assert np.mean(scene.heights[rows.astype(int), columns.astype(int)] < 1) > 0.9 and np.nanmax(scene.heights) > 20
    np.testing.assert_allclose(whole.motion["h/amplitudes"].sum(axis=3), whole.h[:, 0], atol=1e-15)
    Raytraced._traced.cache_clear()
    tracing._process.cache_clear()
    np.testing.assert_array_equal(model.draw(1, range(4, 6), np.array([0, 1e6])).h, whole.h[4:])


@traces
@pytest.mark.parametrize("more", [{}, {"time": {"slots": 3, "speed_kmh": 30, "csi_delay": 1}}])
def test_an_unreached_user_is_counted_noted_and_drawn_also_in_a_replay(more, tmp_path):
    users = [[10, 0, 1.5], [-45, 25, 1.5]]  # The second is inside a building.
    channel = CANYON | {"model": "raytraced", "user_positions": users, "tx_antennas": 2, "refraction": False}
    table = scenario(MRT, RSMA, channel=channel, drops=1, power_dbm=10, bandwidth_hz=1e6, noise_figure_db=7) | more
    summary = run(table, tmp_path / "run")
    assert all(row["measured_throughput"] > 1 and row["failed_drops"] == 0 for row in summary.rows)
    again = simlink.replay(tmp_path / "run", tmp_path / "again", workers=1, quiet=True, report=not more)
    for each in summary, again:
        assert any("No ray reaches 1 of the 2 users" in note for note in each.notes)
    assert more or (tmp_path / "again" / "figures" / "scene.png").exists()


@traces
def test_faults_of_the_scene_are_named_before_any_work(tmp_path):
    (tmp_path / "broken.xml").write_text("<scene")
    for keys, message in (
        ({"scene": "munch"}, 'did you mean "munich"'),
        ({"scene": str(tmp_path / "broken.xml")}, "broken.xml cannot be loaded"),
        ({"carrier_frequency": 900e9}, "carrier_frequency"),
    ):
        with pytest.raises(ScenarioError, match=message):
            run(scenario(channel=CANYON | {"model": "raytraced"} | keys), tmp_path / "out")
        assert not (tmp_path / "out").exists()
    with pytest.raises(ScenarioError, match="no open ground"):
        Raytraced(**CANYON, area_center=[5000, 0], area_side=10).draw(0, range(1))


@traces
def test_a_missing_llvm_and_a_crash_name_the_fix(monkeypatch, tmp_path):
    with pytest.raises(SimlinkError, match="libllvm19"):
        tracing.apart(os._exit, 134)
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", str(tmp_path / "libLLVM.so"))
    with pytest.raises(SimlinkError, match="libllvm19"):
        Raytraced(**FREE).draw(0, range(1))


@pytest.mark.skipif(HAS_RAY_TRACER, reason="Sionna RT is installed")
def test_without_sionna_rt_the_run_names_the_extra(tmp_path):
    with pytest.raises(ScenarioError, match="raytracing"):
        run("raytraced", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tx_positions": [0, 0, 10]}, "list of positions"),
        ({"users": 3, "user_positions": [[1, 2, 3]]}, "users = 3"),
        ({"user_positions": [[0, 0, 10]]}, "stands at the position"),
        ({"heading_deg": [1, 2]}, "list of 1"),
        ({"surface_elements": 8}, "surface_position"),
        ({"tx_positions": [[0, 0, 1], [0, 0, 2]], "surface_position": [5, 5, 5]}, "exactly one transmitter"),
    ],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Raytraced(**FREE | keys)


def test_users_at_given_positions_are_promised_no_target_bler_under_csit_errors():
    assert Raytraced(**FREE).states_statistics
    assert not Raytraced(**FREE, user_positions=[[50, 0, 10]]).states_statistics
