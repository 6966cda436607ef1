"""Sionna's TR 38.901 downlink channels, as path coefficients and delays in NumPy."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy import backend
from simlink.phy.rays import Paths, RayRecorder, tdl_rays

SpecVersion = Literal["16.1", "19.2"]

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
    version: SpecVersion = "16.1"


class Hall(NamedTuple):
    """An indoor deployment. scenario: "InH" or "InF". options: further arguments of that class of Sionna's.

    sites: [transmitter, 3] and users: [drop, user, 3], in metres.
    """

    scenario: str
    options: dict[str, Any]
    sites: np.ndarray
    users: np.ndarray
    line_of_sight: bool | None
    version: SpecVersion


class Users(NamedTuple):
    """Where the users of a batch stand, and what that costs their links.

    positions: [drop, user, 3] in metres. indoor_sight: [drop, user, transmitter], whether the outdoor part of an indoor
    user's link has a line of sight. loss_db: from the outdoor users' line of sight to each link's loss before
    shadowing, both [drop, user, transmitter].
    """

    positions: np.ndarray
    indoor_sight: np.ndarray
    loss_db: Callable[[np.ndarray], np.ndarray]


def require_sionna_2(what: str) -> None:
    """Refuse what only Sionna 2.1 and later have."""
    if not _has_versions():
        raise ScenarioError(
            f"{what} needs Sionna 2.1 or later, and an earlier one is installed. "
            "The distribution simlink-torch (distributions/torch) installs simlink with Sionna 2"
        )


@cache
def profile_table(name: str, version: SpecVersion = "16.1") -> dict[str, Any]:
    """One of the standard's tables as Sionna holds it, such as "CDL-C" or "UMi_O2I". Sionna is not loaded."""
    if version != "16.1":
        require_sionna_2(f'spec_version = "{version}"')
    patterns = f"v{version.replace('.', '_')}/{name}.json", f"ts_*/{name}.json", f"{name}.json"
    return json.loads(next(path for pattern in patterns for path in _tables().glob(pattern)).read_text())


def _tables() -> Path:
    return backend.sionna_file("phy", "channel", "tr38901", "models")


def _has_versions() -> bool:
    """Whether Sionna offers several versions of the standard. Before 2.1 it has only V16.1."""
    return backend.uses_torch() and "spec_version" in (_tables() / "__init__.py").read_text("utf-8")


def _version_keywords(version: SpecVersion) -> dict[str, str]:
    return {"spec_version": version} if _has_versions() else {}


def mean_departure(profile: str, version: SpecVersion = "16.1") -> float:
    """The circular mean azimuth of departure of a CDL profile, in radians (annex A.2).

    The rays of a cluster lie symmetrically about it, so they only weaken its pull a little. A line of sight is one ray.
    """
    table = profile_table(f"CDL-{profile}", version)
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
    with _seeded(rng) as ops:
        from sionna.phy.channel import gen_single_sector_topology, tr38901

        number = float if backend.uses_torch() else lambda value: ops.tensor(float(value))
        offsets, _, user_orientations, orientation, velocities, indoor = gen_single_sector_topology(
            batch_size=drops,
            num_ut=cells.users,
            scenario=cells.scenario,
            min_bs_ut_dist=number(cells.min_distance),
            isd=number(cells.site_distance),
            indoor_probability=number(cells.indoor_probability),
            min_ut_velocity=number(1),
            max_ut_velocity=number(1),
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
            **_version_keywords(cells.version),
        )
        model = tr38901.SystemLevelChannel(scenario)
        model.set_topology(
            ut_loc=ops.tensor(users.positions),
            bs_loc=ops.tensor(np.tile(cells.sites, (drops, 1, 1))),
            ut_orientations=user_orientations,
            bs_orientations=ops.tensor(np.tile(orientation.numpy(), (1, len(cells.sites), 1))),
            ut_velocities=velocities,
            in_state=indoor,
            los=cells.line_of_sight,
        )
        if _has_versions():
            model.set_topology(los=scenario.los | ops.tensor(users.indoor_sight.swapaxes(1, 2)))
        paths = _shadowed(model, with_rays)
        amplitude = 10 ** (-users.loss_db(scenario.los.numpy().swapaxes(1, 2)) / 20)
        return _renumbered(paths.times(amplitude[..., None, None]), tx, rx), users.positions


def indoor(
    rng: np.random.Generator, hall: Hall, carrier: float, tx: Panel, rx: Panel, with_rays: bool = False
) -> Paths:
    """InH or InF with Sionna's path loss and shadowing. Arrays stand upright, and users face and move at random."""
    drops, users, _ = hall.users.shape
    bearings, headings = rng.uniform(-np.pi, np.pi, (2, drops, users, 1))
    sites = np.tile(hall.sites, (drops, 1, 1))
    with _seeded(rng) as ops:
        from sionna.phy.channel import tr38901

        model = getattr(tr38901, hall.scenario)(
            carrier_frequency=carrier,
            ut_array=_array(rx, carrier),
            bs_array=_array(tx, carrier),
            direction="downlink",
            precision=_PRECISION,
            spec_version=hall.version,
            **hall.options,
        )
        model.set_topology(
            ut_loc=ops.tensor(hall.users),
            bs_loc=ops.tensor(sites),
            ut_orientations=ops.tensor(bearings * [1, 0, 0]),
            bs_orientations=ops.tensor(0 * sites),
            ut_velocities=ops.tensor(np.cos(headings) * [1, 0, 0] + np.sin(headings) * [0, 1, 0]),
            los=hall.line_of_sight,
        )
        return _renumbered(_shadowed(model, with_rays), tx, rx)


def _shadowed(model: Any, with_rays: bool) -> Paths:
    """What a system-level model draws. Its rays get the shadowing and any path loss that its paths have."""
    paths = _called(model, with_rays, num_time_samples=1)
    if paths.rays is None:
        return paths
    gain = model._lsp.sf.numpy()
    if model._scenario.pathloss_enabled:
        gain = gain * 10 ** (-model._lsp.pathloss.numpy() / 10)
    return paths._replace(rays=paths.rays.times(np.sqrt(gain).swapaxes(1, 2)[..., None, None]))


def _scenario_class(name: str, indoor_sight: np.ndarray) -> Any:
    """Sionna's scenario, in which an indoor user's zenith of departure follows the outdoor part of its link."""
    from sionna.phy.channel import tr38901

    ops, own = backend.operations(), getattr(tr38901, f"{name[:2].upper()}{name[2]}Scenario")
    # Table 7.5-9 has a column of its own for indoor users, and from 2.1 on Sionna can be given the outdoor state.
    if name == "rma" or _has_versions():
        return own

    class Scenario(own):  # type: ignore[misc, valid-type]
        def _compute_lsp_log_mean_std(self: Any) -> None:
            super()._compute_lsp_log_mean_std()
            mean, deviation, sight, indoor = 1 * self._lsp_log_mean, 1 * self._lsp_log_std, self._los, self._in_state
            self._los, self._in_state = sight | ops.tensor(indoor_sight), indoor & ~indoor
            super()._compute_lsp_log_mean_std()  # This also leaves the offset of the zenith as it should be.
            self._los, self._in_state = sight, indoor
            self._lsp_log_mean = ops.concat([mean[..., :_ZSD], self._lsp_log_mean[..., _ZSD:]], axis=-1)
            self._lsp_log_std = ops.concat([deviation[..., :_ZSD], self._lsp_log_std[..., _ZSD:]], axis=-1)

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
    version: SpecVersion = "16.1",
) -> Paths:
    """One link of a clustered delay line, whose mean angle of departure is `azimuth` radians (7.7.5.1)."""
    carrier = 3.5e9  # It cancels: rays carry only their direction, and the spacing is in wavelengths.
    with _seeded(rng) as ops:
        from sionna.phy.channel.tr38901 import CDL

        model = CDL(
            model=profile,
            delay_spread=delay_spread,
            carrier_frequency=carrier,
            ut_array=_array(rx, carrier),
            bs_array=_array(tx, carrier),
            direction="downlink",
            bs_orientation=ops.tensor([mean_departure(profile, version) - azimuth, 0, 0]),
            min_speed=1.0,
            max_speed=1.0,
            precision=_PRECISION,
            **_version_keywords(version),
        )
        return _renumbered(_called(model, with_rays, batch_size=drops, num_time_steps=1), tx, rx)


def tdl(
    rng: np.random.Generator,
    drops: int,
    profile: str,
    delay_spread: float,
    tx: int,
    rx: int,
    with_rays: bool = False,
    version: SpecVersion = "16.1",
) -> Paths:
    """One link of a tapped delay line with uncorrelated antennas and any line of sight at broadside."""
    with _seeded(rng) as ops:
        from sionna.phy.channel.tr38901 import TDL

        model = TDL(
            model=profile,
            delay_spread=delay_spread,
            carrier_frequency=3.5e9,
            num_rx_ant=rx,
            num_tx_ant=tx,
            los_angle_of_arrival=np.pi / 4,
            precision=_PRECISION,
            **_version_keywords(version),
        )
        state = ops.generator_state()
        paths = _called(model, False, batch_size=drops, num_time_steps=1)
        if not with_rays:
            return paths
        ops.restore_generator(state)
        return paths._replace(rays=tdl_rays(model, paths))


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[Any]:
    """The tensor operations, while Sionna's one shared generator draws from a seed out of `rng`."""
    with _generator_lock, backend.operations().seeded(rng):
        yield backend.operations()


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
