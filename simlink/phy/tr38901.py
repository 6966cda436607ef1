"""Sionna's TR 38.901 downlink channels, as path coefficients and delays in NumPy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from simlink.phy import backend

_PRECISION = "double"
_generator_lock = threading.Lock()


class Paths(NamedTuple):
    """coefficients: [drop, receiver, transmitter, path, rx, tx]; delays: [drop, receiver, transmitter, path], in s."""

    coefficients: np.ndarray
    delays: np.ndarray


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
    indoor_loss: str
    line_of_sight: bool | None


def system_level(
    rng: np.random.Generator, drops: int, cells: Cells, carrier: float, tx: Panel, rx: Panel
) -> tuple[Paths, np.ndarray]:
    """UMi, UMa or RMa with path loss and shadowing, and the users' positions [drop, user, 3]."""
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
            precision=_PRECISION,
        )
        users = offsets.numpy() + cells.sites[np.arange(cells.users) % len(cells.sites)] * [1, 1, 0]
        model = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa}[cells.scenario](
            carrier_frequency=carrier,
            ut_array=_array(rx, carrier),
            bs_array=_array(tx, carrier),
            direction="downlink",
            precision=_PRECISION,
            **({} if cells.scenario == "rma" else {"o2i_model": cells.indoor_loss}),
        )
        model.set_topology(
            ut_loc=tf.constant(users),
            bs_loc=tf.constant(np.tile(cells.sites, (drops, 1, 1))),
            ut_orientations=user_orientations,
            bs_orientations=tf.tile(orientation, [1, len(cells.sites), 1]),
            ut_velocities=velocities,
            in_state=indoor,
            los=cells.line_of_sight,
        )
        return _renumbered(_paths(*model(num_time_samples=1, sampling_frequency=1.0)), tx, rx), users


def cdl(
    rng: np.random.Generator, drops: int, profile: str, delay_spread: float, azimuth: float, tx: Panel, rx: Panel
) -> Paths:
    """One link of a clustered delay line, whose departure angles are turned by `azimuth` radians."""
    carrier = 3.5e9  # It cancels: nothing moves, and the spacing is in wavelengths.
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
            bs_orientation=tf.constant([-azimuth, 0, 0], tf.float64),
            precision=_PRECISION,
        )
        return _renumbered(_paths(*model(batch_size=drops, num_time_steps=1, sampling_frequency=1.0)), tx, rx)


def tdl(rng: np.random.Generator, drops: int, profile: str, delay_spread: float, tx: int, rx: int) -> Paths:
    """One link of a tapped delay line with uncorrelated antennas and any line of sight at broadside."""
    with _seeded(rng):
        from sionna.phy.channel.tr38901 import TDL

        model = TDL(
            model=profile,
            delay_spread=delay_spread,
            carrier_frequency=3.5e9,
            num_rx_ant=rx,
            num_tx_ant=tx,
            precision=_PRECISION,
        )
        return _paths(*model(batch_size=drops, num_time_steps=1, sampling_frequency=1.0))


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


def _paths(coefficients: Any, delays: Any) -> Paths:
    return Paths(coefficients.numpy()[..., 0].transpose(0, 1, 3, 5, 2, 4), delays.numpy())


def _renumbered(paths: Paths, tx: Panel, rx: Panel) -> Paths:
    """Sionna numbers antennas column by column from the top."""
    tx_order, rx_order = (np.arange(panel.antennas).reshape(-1, panel.rows).T[::-1].ravel() for panel in (tx, rx))
    return Paths(paths.coefficients[..., rx_order, :][..., tx_order], paths.delays)
