"""A case's optimisation problems on the channels that the transmitter knows."""

from typing import Any

import numpy as np

import precoders as pc
from simlink.errors import ScenarioError
from simlink.link.csit import TransmitterCsi, whole_channel
from simlink.model.channels import Channels
from simlink.randomness import generator
from simlink.scenario.case import Case, takes_stored
from simlink.scenario.families import argument_names


def problem_batch(
    case: Case, csi: TransmitterCsi, drops: range, slot: int = 0, weights: np.ndarray | None = None
) -> tuple[pc.ProblemBatch, np.ndarray | None]:
    """The drops' problems, and the surface's coefficients [drop, element] if no problem sets them.

    A wideband family has one problem for each drop, and any other has one for each subband's centre.
    weights: [drop, user], a scheduler's factors on the design's own.
    """
    known = _designed_on(case, csi.estimate)
    per_drop = 1 if case.wideband else case.frame.subbands
    surfaces = [_surfaces(case, known, drops, drop) for drop in range(len(drops))] if case.surface else []
    arguments, coefficients = case.arguments, None
    varying: dict[str, Any] = {}
    if surfaces and "ris" in argument_names(case.family):
        varying["ris"] = surfaces if case.wideband else [surface for own in surfaces for surface in own]
    elif surfaces:
        coefficients = np.array([own[0].fixed for own in surfaces])
    if case.design.robust and not csi.exact:
        varying["error_variance"] = _error_variances(case, csi, surfaces).repeat(per_drop, axis=0)
    if weights is not None:
        own_weights = _checked(weights, (len(drops), case.shape[0])) * case.arguments.get("weights", 1)
        varying["weights"] = own_weights.repeat(per_drop, axis=0)
    channels = whole_channel(known, coefficients)
    if case.wideband and channels.shape[1] > 1:
        arguments = arguments | {"subband_width": channels.shape[1] // case.frame.subbands}
    else:
        channels = channels.reshape(-1, *channels.shape[2:])
    drop, subband = np.divmod(np.arange(len(channels)), per_drop)
    context: dict[str, Any] = {
        "drop": drop + drops.start,
        "slot": np.full(len(drop), slot),
        "subband": subband,
        "point": [case.swept] * len(drop),
    }
    return pc.ProblemBatch(case.family, channels, arguments, varying, context), coefficients


def _designed_on(case: Case, estimate: Channels) -> Channels:
    """All subcarriers for a wideband family, unless the channel is flat; otherwise the subbands' centres."""
    if case.wideband and estimate.collapsed().subcarriers > 1:
        return estimate
    return estimate.select(subcarrier=case.frame.subband_centres.tolist())


def _error_variances(case: Case, csi: TransmitterCsi, surfaces: list[list[pc.Ris]]) -> np.ndarray:
    """[drop, user], or [drop, user, antenna] for several transmitters. An optimised surface reflects in full."""
    _, transmitters, _, tx_antennas = case.shape
    if transmitters > 1:
        return csi.error_variances["h"][:, 0, :, :, 0, 0].repeat(tx_antennas, axis=2)
    moduli = [np.ones(own[0].elements) if own[0].fixed is None else own[0].fixed for own in surfaces]
    return csi.error_variance(np.array(moduli) if surfaces else None)


def _surfaces(case: Case, known: Channels, drops: range, index: int) -> list[pc.Ris]:
    """One drop's surface on each of these subcarriers."""
    assert case.surface and known.to_surface is not None and known.from_surface is not None
    seed = int(generator(case.seed, drops[index], "surface").integers(2**62))
    pairs = zip(known.to_surface[index], known.from_surface[index], strict=True)
    fixed = None
    if takes_stored(case.design, case.family) and case.surface.mode.startswith("optimi"):
        # Before they are read, any coefficients stand in.
        given = case.options.get("given") if case.stored else None
        fixed = given.ris[drops[index] - given.first_drop] if given else np.ones(known.to_surface.shape[2])
    return [pc.Ris(*links, seed=seed, coefficients=fixed, **case.surface.model_dump()) for links in pairs]


def _checked(weights: Any, shape: tuple[int, int]) -> np.ndarray:
    values = np.asarray(weights)
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise ScenarioError(f"scheduling: expected weights [drop, user] = {list(shape)}, got {weights!r:.60}")
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any(axis=1).all():
        raise ScenarioError("scheduling: weights must be finite and not negative, and each drop needs a positive one")
    return values.astype(float)
