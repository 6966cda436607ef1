"""A case's optimisation problems on the channels that the transmitter knows."""

from typing import Any

import numpy as np

import precoders as pc
from simlink.errors import ScenarioError
from simlink.link.csit import TransmitterCsi, whole_channel
from simlink.model.channels import Channels
from simlink.randomness import generator
from simlink.scenario.case import Case
from simlink.scenario.families import argument_names


def problem_batch(
    case: Case, csi: TransmitterCsi, drops: range, slot: int = 0, weights: np.ndarray | None = None
) -> tuple[pc.ProblemBatch, np.ndarray | None]:
    """A problem for each subband of each drop, and the surface's coefficients [drop, element] if no problem sets them.

    weights: [drop, user], a scheduler's factors on the design's own.
    """
    known, subbands = csi.estimate.select(subcarrier=case.frame.subband_centres.tolist()), case.frame.subbands
    varying: dict[str, Any] = {}
    coefficients = None
    if case.surface and "ris" in argument_names(case.family):
        varying["ris"] = [surface for drop in range(len(drops)) for surface in _surfaces(case, known, drops, drop)]
    elif case.surface:
        coefficients = np.array([_surfaces(case, known, drops, drop)[0].fixed for drop in range(len(drops))])
    if case.design.robust and not csi.exact:
        varying["error_variance"] = csi.error_variance(coefficients).repeat(subbands, axis=0)
    if weights is not None:
        varying["weights"] = (_checked(weights, (len(drops), case.shape[0])) * case.arguments.get("weights", 1)).repeat(
            subbands, axis=0
        )
    channels = whole_channel(known, coefficients)
    drop, subband = np.divmod(np.arange(len(drops) * subbands), subbands)
    context: dict[str, Any] = {
        "drop": drop + drops.start,
        "slot": np.full(len(drop), slot),
        "subband": subband,
        "point": [case.swept] * len(drop),
    }
    members = channels.reshape(-1, *channels.shape[2:])
    return pc.ProblemBatch(case.family, members, case.arguments, varying, context), coefficients


def _surfaces(case: Case, known: Channels, drops: range, index: int) -> list[pc.Ris]:
    """One drop's surface in each subband."""
    assert case.surface and known.to_surface is not None and known.from_surface is not None
    seed = int(generator(case.seed, drops[index], "surface").integers(2**62))
    pairs = zip(known.to_surface[index], known.from_surface[index], strict=True)
    return [pc.Ris(*links, seed=seed, **case.surface.model_dump()) for links in pairs]


def _checked(weights: Any, shape: tuple[int, int]) -> np.ndarray:
    values = np.asarray(weights)
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise ScenarioError(f"scheduling: expected weights [drop, user] = {list(shape)}, got {weights!r:.60}")
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any(axis=1).all():
        raise ScenarioError("scheduling: weights must be finite and not negative, and each drop needs a positive one")
    return values.astype(float)
