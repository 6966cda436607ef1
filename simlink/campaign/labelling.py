"""What a learned precoder needs beside a design's solutions: the inputs that they belong to, and one phase."""

import numpy as np

from precoders import PlanBatch, SolutionBatch
from precoders.rates import side_by_side
from simlink.link.csit import TransmitterCsi, whole_channel
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record


def label_arrays(case: Case, csi: TransmitterCsi, weights: np.ndarray | None, solutions: SolutionBatch) -> Record:
    """The arrays of `simlink.storage.labels.LABEL_FIELDS` that the solutions alone do not give.

    weights: [drop, user], a scheduler's factors.
    """
    drops, users, subbands = len(csi.estimate), case.shape[0], case.frame.subbands
    own_weights = np.ones((drops, users)) * case.arguments.get("weights", 1)
    record = {
        "noise": np.full((drops, users), case.noise),
        "weights": own_weights if weights is None else own_weights * weights,
    }
    if "power" in case.arguments:
        record["power"] = np.full(drops, case.arguments["power"])
    if not csi.exact:
        record |= {f"estimate/{name}": link for name, link in csi.estimate.collapsed().links().items()}
        record["error_variance"] = csi.error_variance(None)
    plans = solutions.plans
    if not plans.planned.any():
        return record
    centres = csi.estimate.select(subcarrier=case.frame.subband_centres.tolist())
    channels = whole_channel(centres, None if plans.ris is None else plans.ris[::subbands])
    by_member = {"aligned_precoders": aligned(plans, channels.reshape(len(plans), *channels.shape[2:]))}
    if (common := plans.names == "common").any():
        by_member["common_shares"] = (plans.shares * common[..., None]).sum(axis=1)
    record |= {name: values.reshape(drops, subbands, *values.shape[1:]) for name, values in by_member.items()}
    if case.arguments.get("access") == "noma":
        # The more users decode a stream, the earlier it comes.
        decoders = np.count_nonzero(plans.decoding_step[::subbands], axis=2)
        coded = np.count_nonzero(decoders, axis=1).max()
        record["decoding_order"] = np.argsort(-decoders, axis=1, kind="stable")[:, :coded]
    return record


def aligned(plans: PlanBatch, channels: np.ndarray) -> np.ndarray:
    """The precoders, each layer turned so that it reaches the first antenna of its first user with a phase of zero.

    channels: [member, receiver, transmitter, rx, tx]. User 0 stands in for the common and the sensing stream.
    """
    member = np.arange(len(plans))[:, None]
    user = np.where(plans.names == "common", 0, (plans.shares > 0).argmax(axis=2))
    if plans.precoders.shape[2] == channels.shape[-1]:
        rows = channels[member, user, plans.transmitter, 0]
    else:
        rows = side_by_side(channels)[member, user, 0]
    return plans.precoders * np.exp(-1j * np.angle(rows[:, :, None] @ plans.precoders))
