"""What runs in the ray tracer's process: NumPy in and NumPy out. Sionna RT is imported by the first call.

It traces between single, vertically polarised antennas on the CPU. The caller forms the arrays.
"""

import os
import signal
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlink.errors import ScenarioError, SimlinkError

LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"
LLVM_ADVICE = (
    "install LLVM 19 (on Debian or Ubuntu: apt-get install libllvm19), and if it is not in a usual place, "
    f"set {LLVM_VARIABLE} to its libLLVM file"
)
_OLDEST_LLVM = 16
_LANES = 2**23
"""Rays times bounces times targets in one call of the solver, which holds tens of bytes for each."""
_THICKEST_GROUND = 0.5


class Scene(NamedTuple):
    """path: of its XML file, or None for free space. stamp: changes with that file. carrier: in Hz."""

    path: str | None
    stamp: int
    carrier: float


class Effects(NamedTuple):
    """rays: launched from each source. paths: the strongest that are kept of each link."""

    rays: int
    paths: int
    max_depth: int
    refraction: bool
    diffraction: bool


class Source(NamedTuple):
    """position: [3] in metres. orientation: azimuth and downtilt in radians. pattern: Sionna RT's name."""

    position: np.ndarray
    orientation: tuple[float, float] = (0.0, 0.0)
    pattern: str = "iso"


class Traced(NamedTuple):
    """The paths from one source, each [target, path, ...] and the earliest first. Unused ones are zero and come last.

    amplitudes: with the carrier's phase. delays: in s, infinite if unused.
    departures, arrivals: [..., 3], unit vectors that point away from the source and away from the target.
    """

    amplitudes: np.ndarray
    delays: np.ndarray
    departures: np.ndarray
    arrivals: np.ndarray


def keep_quiet() -> None:
    """Ctrl-C and all messages are the main process's business."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sink = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(sink, stream)


def bounds(scene: Scene) -> np.ndarray | None:
    """[2, 3]: the scene's lowest and highest corner, or None if it is empty."""
    box = _loaded(scene).mi_scene.bbox()
    return np.array([box.min, box.max], float) if box.valid() else None


def survey(scene: Scene, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At places [n, 2]: the height of the top surface, NaN without one, and whether nothing lies beneath it."""
    if (corners := bounds(scene)) is None:
        return np.zeros(len(places)), np.ones(len(places), bool)
    import mitsuba as mi

    def met(start: float, direction: float) -> np.ndarray:
        origins = mi.Point3f(np.vstack([places.T, np.full(len(places), start)]).astype(np.float32))
        hit = _loaded(scene).mi_scene.ray_intersect(mi.Ray3f(origins, mi.Vector3f(0, 0, direction)))
        return np.where(hit.is_valid().numpy(), hit.p.z.numpy(), np.nan).astype(float)

    top, bottom = met(corners[1, 2] + 1, -1.0), met(corners[0, 2] - 1, 1.0)
    return top, top - bottom < _THICKEST_GROUND


def trace(scene: Scene, effects: Effects, source: Source, targets: np.ndarray) -> Traced:
    """To isotropic targets [n, 3]."""
    together = max(_LANES // (effects.rays * max(effects.max_depth, 1)), 1)
    parts = [_trace(scene, effects, source, targets[at : at + together]) for at in range(0, len(targets), together)]
    return Traced(*map(np.concatenate, zip(*parts, strict=True)))


def _trace(scene: Scene, effects: Effects, source: Source, targets: np.ndarray) -> Traced:
    rt, loaded = _sionna_rt(), _loaded(scene)
    for name in (*loaded.transmitters, *loaded.receivers):
        loaded.remove(name)
    loaded.tx_array, loaded.rx_array = (
        rt.PlanarArray(num_rows=1, num_cols=1, pattern=pattern, polarization="V") for pattern in (source.pattern, "iso")
    )
    loaded.add(rt.Transmitter("source", source.position.tolist(), [*map(float, source.orientation), 0.0]))
    for number, target in enumerate(targets.tolist()):
        loaded.add(rt.Receiver(f"target-{number}", target))
    paths = rt.PathSolver(deterministic=True)(
        loaded,
        max_depth=effects.max_depth if scene.path else 0,
        samples_per_src=effects.rays,
        refraction=effects.refraction,
        diffraction=effects.diffraction,
    )
    shape = len(targets), paths.tau.shape[-1]

    def table(values: Any) -> np.ndarray:
        """[target, path], padded with zeros."""
        found = values.numpy().astype(float).reshape(shape) if shape[1] else np.zeros(shape)
        return np.pad(found, ((0, 0), (0, effects.paths)))

    delays = table(paths.tau)
    amplitudes = (table(paths.a[0]) + 1j * table(paths.a[1])) * np.exp(-2j * np.pi * scene.carrier * delays)
    amplitudes[~np.isfinite(amplitudes) | (delays <= 0)] = 0
    delays[amplitudes == 0] = np.inf
    angles = [table(each) for each in (paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)]
    # Sionna numbers the paths as its threads reach them. Sorting by every figure makes the sums repeat exactly.
    ties, rows = (*angles, amplitudes.real, amplitudes.imag), np.arange(len(targets))[:, None]
    strongest = np.lexsort((*ties, delays, -np.abs(amplitudes)))[:, : effects.paths]
    kept = rows, strongest[rows, np.argsort(delays[rows, strongest], kind="stable")]
    departures, arrivals = (_directions(angles[at][kept], angles[at + 1][kept]) for at in (0, 2))
    used = (amplitudes[kept] != 0)[..., None]
    return Traced(amplitudes[kept], delays[kept], np.where(used, departures, 0), np.where(used, arrivals, 0))


def _directions(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)


@lru_cache(maxsize=2)
def _loaded(scene: Scene) -> Any:
    rt = _sionna_rt()
    try:
        loaded = rt.load_scene(scene.path)
    except Exception as error:  # Mitsuba and the XML parser raise all kinds.
        raise ScenarioError(f"channel.scene: {Path(str(scene.path)).name} cannot be loaded: {error}") from None
    try:
        loaded.frequency = scene.carrier
    except ValueError as error:
        raise ScenarioError(f"channel.carrier_frequency: a material of the scene lacks data there: {error}") from None
    return loaded


@cache
def _sionna_rt() -> Any:
    import drjit

    chosen = f" ({os.environ[LLVM_VARIABLE]})" if os.environ.get(LLVM_VARIABLE) else ""
    if not drjit.has_backend(drjit.JitBackend.LLVM):
        raise SimlinkError(f"ray tracing found no LLVM that it can use{chosen}: {LLVM_ADVICE}")
    if (version := drjit.detail.llvm_version()[0]) < _OLDEST_LLVM:
        raise SimlinkError(f"LLVM {version}{chosen} is too old for ray tracing: {LLVM_ADVICE}")
    import mitsuba

    mitsuba.set_variant("llvm_ad_mono_polarized")
    import sionna.rt

    if tuple(map(int, sionna.rt.__version__.split(".")[:2])) < (2, 2):
        raise SimlinkError(f'Sionna RT {sionna.rt.__version__} is too old: pip install "sionna-rt>=2.2,<3"')
    return sionna.rt
