"""Sionna's TR 38.901 downlink channels, as path coefficients and delays in NumPy."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from simlink.phy import backend
from simlink.phy.rays import Paths, RayRecorder, tdl_rays

_PRECISION = "double"
_ZSD = 6
"""The last of Sionna's large-scale parameters: the zenith spread of departure."""
_RAY_OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
"""Table 7.5-3, each of which occurs with both signs."""
_generator_lock = threading.Lock()


class Panel(NamedTuple):
    """A vertically polarised array, numbered row by row from below. `spacing` is in wavelengths."""

    antennas: int
    rows: int
    spacing: float
    pattern: str = "omni"


class Cells(NamedTuple):
    """A deployment. User k is dropped in the sector of site `k % len(sites)`."""

    scenario: str
    users: int
    sites: np.ndarray
    """[transmitter, 3], in metres."""
    site_distance: float
    min_distance: float
    indoor_probability: float
    line_of_sight: bool | None


class Users(NamedTuple):
    """Where the users of a batch stand, and what that costs their links.

    positions: [drop, user, 3] in metres. indoor_sight: [drop, user, transmitter], whether the outdoor part of an indoor
    user's link has a line of sight. loss_db: from the outdoor users' line of sight to each link's loss before
    shadowing, both [drop, user, transmitter].
    """

    positions: np.ndarray
    indoor_sight: np.ndarray
    loss_db: Callable[[np.ndarray], np.ndarray]


@cache
def profile_table(name: str) -> dict[str, Any]:
    """One of the standard's tables as Sionna holds it, such as "CDL-C" or "UMi_O2I". TensorFlow is not loaded."""
    return json.loads(backend.sionna_file("phy", "channel", "tr38901", "models", f"{name}.json").read_text())


def mean_departure(profile: str) -> float:
    """The circular mean azimuth of departure of a CDL profile, in radians (annex A.2).

    The rays of a cluster lie symmetrically about it, so they only weaken its pull a little. A line of sight is one ray.
    """
    table = profile_table(f"CDL-{profile}")
    pulls = 10 ** (np.array(table["powers"]) / 10) * np.exp(1j * np.radians(table["aod"]))
    pulls[table["los"] :] *= np.cos(np.radians(table["cASD"]) * _RAY_OFFSETS).mean()
    return float(np.angle(pulls.sum()))


def system_level(
    rng: np.random.Generator,
    drops: int,
    cells: Cells,
    carrier: float,
    tx: Panel,
    rx: Panel,
    settle: Callable[[np.ndarray, np.ndarray], Users],
    with_rays: bool = False,
) -> tuple[Paths, np.ndarray]:
    """UMi, UMa or RMa with path loss and shadowing, and the users' positions [drop, user, 3].

    Sionna drops the users and draws shadowing and fast fading. `settle` takes its positions [drop, user, 3] and indoor
    states [drop, user], and gives the heights and losses, where Sionna 1.2 departs from the standard.
    """
    with _seeded(rng):
        import tensorflow as tf
        from sionna.phy.channel import gen_single_sector_topology, tr38901

        offsets, _, user_orientations, orientation, velocities, indoor = gen_single_sector_topology(
            batch_size=drops,
            num_ut=cells.users,
            scenario=cells.scenario,
            min_bs_ut_dist=tf.constant(cells.min_distance, tf.float64),
            isd=tf.constant(cells.site_distance, tf.float64),
            indoor_probability=tf.constant(cells.indoor_probability, tf.float64),
            min_ut_velocity=tf.constant(1.0, tf.float64),
            max_ut_velocity=tf.constant(1.0, tf.float64),
            precision=_PRECISION,
        )
        places = offsets.numpy() + cells.sites[np.arange(cells.users) % len(cells.sites)] * [1, 1, 0]
        users = settle(places, indoor.numpy())
        scenario = _scenario_class(cells.scenario, users.indoor_sight.swapaxes(1, 2))(
            carrier_frequency=carrier,
            ut_array=_array(rx, carrier),
            bs_array=_array(tx, carrier),
            direction="downlink",
            enable_pathloss=False,
            precision=_PRECISION,
            **({} if cells.scenario == "rma" else {"o2i_model": "low"}),
        )
        model = tr38901.SystemLevelChannel(scenario)
        model.set_topology(
            ut_loc=tf.constant(users.positions),
            bs_loc=tf.constant(np.tile(cells.sites, (drops, 1, 1))),
            ut_orientations=user_orientations,
            bs_orientations=tf.tile(orientation, [1, len(cells.sites), 1]),
            ut_velocities=velocities,
            in_state=indoor,
            los=cells.line_of_sight,
        )
        paths = _called(model, with_rays, num_time_samples=1)
        if paths.rays is not None:
            shadowing = np.sqrt(model._lsp.sf.numpy()).swapaxes(1, 2)
            paths = paths._replace(rays=paths.rays.times(shadowing[..., None, None]))
        amplitude = 10 ** (-users.loss_db(scenario.los.numpy().swapaxes(1, 2)) / 20)
        return _renumbered(paths.times(amplitude[..., None, None]), tx, rx), users.positions


def _scenario_class(name: str, indoor_sight: np.ndarray) -> Any:
    """Sionna's scenario, in which an indoor user's zenith of departure follows the outdoor part of its link."""
    import tensorflow as tf
    from sionna.phy.channel import tr38901

    if name == "rma":  # Table 7.5-9 has a column of its own for indoor users.
        return tr38901.RMaScenario

    class Scenario(tr38901.UMiScenario if name == "umi" else tr38901.UMaScenario):  # type: ignore[misc]
        def _compute_lsp_log_mean_std(self: Any) -> None:
            super()._compute_lsp_log_mean_std()
            mean, deviation, sight, indoor = self._lsp_log_mean, self._lsp_log_std, self._los, self._in_state
            self._los, self._in_state = sight | indoor_sight, tf.zeros_like(indoor)
            super()._compute_lsp_log_mean_std()  # This also leaves the offset of the zenith as it should be.
            self._los, self._in_state = sight, indoor
            self._lsp_log_mean = tf.concat([mean[..., :_ZSD], self._lsp_log_mean[..., _ZSD:]], axis=-1)
            self._lsp_log_std = tf.concat([deviation[..., :_ZSD], self._lsp_log_std[..., _ZSD:]], axis=-1)

    return Scenario


def cdl(
    rng: np.random.Generator,
    drops: int,
    profile: str,
    delay_spread: float,
    azimuth: float,
    tx: Panel,
    rx: Panel,
    with_rays: bool = False,
) -> Paths:
    """One link of a clustered delay line, whose mean angle of departure is `azimuth` radians (7.7.5.1)."""
    carrier = 3.5e9  # It cancels: rays carry only their direction, and the spacing is in wavelengths.
    with _seeded(rng):
        import tensorflow as tf
        from sionna.phy.channel.tr38901 import CDL

        model = CDL(
            model=profile,
            delay_spread=delay_spread,
            carrier_frequency=carrier,
            ut_array=_array(rx, carrier),
            bs_array=_array(tx, carrier),
            direction="downlink",
            bs_orientation=tf.constant([mean_departure(profile) - azimuth, 0, 0], tf.float64),
            min_speed=1.0,
            precision=_PRECISION,
        )
        return _renumbered(_called(model, with_rays, batch_size=drops, num_time_steps=1), tx, rx)


def tdl(
    rng: np.random.Generator, drops: int, profile: str, delay_spread: float, tx: int, rx: int, with_rays: bool = False
) -> Paths:
    """One link of a tapped delay line with uncorrelated antennas and any line of sight at broadside."""
    with _seeded(rng):
        from sionna.phy import config
        from sionna.phy.channel.tr38901 import TDL

        model = TDL(
            model=profile,
            delay_spread=delay_spread,
            carrier_frequency=3.5e9,
            num_rx_ant=rx,
            num_tx_ant=tx,
            precision=_PRECISION,
        )
        state = config.tf_rng.state.numpy()
        paths = _called(model, False, batch_size=drops, num_time_steps=1)
        if not with_rays:
            return paths
        config.tf_rng.reset(state)
        return paths._replace(rays=tdl_rays(model, config.tf_rng, paths))


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Borrow Sionna's one shared generator, and hand it back as it was."""
    with _generator_lock:
        backend.load()
        from sionna.phy import config

        saved = config.tf_rng.state.numpy()
        config.tf_rng.reset(rng.integers(2**62, size=saved.shape))
        try:
            yield
        finally:
            config.tf_rng.reset(saved)


def _array(panel: Panel, carrier: float) -> Any:
    from sionna.phy.channel.tr38901 import AntennaArray

    return AntennaArray(
        num_rows=panel.rows,
        num_cols=panel.antennas // panel.rows,
        polarization="single",
        polarization_type="V",
        antenna_pattern=panel.pattern,
        carrier_frequency=carrier,
        vertical_spacing=panel.spacing,
        horizontal_spacing=panel.spacing,
        precision=_PRECISION,
    )


def _called(model: Any, with_rays: bool, **arguments: int) -> Paths:
    """What a Sionna model draws at time 0."""
    recorder = RayRecorder(model) if with_rays else None
    coefficients, delays = model(sampling_frequency=1.0, **arguments)
    coefficients = coefficients.numpy()[..., 0].transpose(0, 1, 3, 5, 2, 4)
    return Paths(coefficients, delays.numpy(), recorder.rays() if recorder else None)


def _renumbered(paths: Paths, tx: Panel, rx: Panel) -> Paths:
    """Sionna numbers antennas column by column from the top."""
    tx_order, rx_order = (np.arange(panel.antennas).reshape(-1, panel.rows).T[::-1].ravel() for panel in (tx, rx))
    return paths.map_matrices(lambda h: h[..., rx_order, :][..., tx_order])
