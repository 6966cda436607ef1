"""Who got their blocks, and when: blocks lost for good, delays, whole groups, and fairness between users."""

import numpy as np

from simlink.report.measures import Measures, Row
from simlink.report.statistics import error_rate_interval


def harq_columns(measures: Measures, chosen: np.ndarray) -> Row:
    """For the chosen decodings [drop, stream, user]. A transport block counts once for each user with a share of it."""
    case = measures.case
    if not case.info.link.get("harq"):
        return {}
    blocks, errors, transmissions = (
        (case[name] * chosen).sum(axis=(1, 2)) for name in ("finished_blocks", "residual_errors", "transmissions")
    )
    row: Row = dict.fromkeys(("residual_bler", "residual_bler_low", "residual_bler_high", "mean_transmissions"), np.nan)
    if blocks.any():
        together = (measures.blocks * chosen > 0).sum(axis=1).max()
        low, high = error_rate_interval(errors, blocks, case.info.fixed_channel, together)
        values = errors.sum() / blocks.sum(), low, high, transmissions.sum() / blocks.sum()
        row = dict(zip(row, map(float, values), strict=True))
    return row | {"transport_blocks": int(blocks.sum()), "residual_errors": int(errors.sum())}


def delay_counts(measures: Measures) -> np.ndarray:
    """[delay - 1]: the blocks delivered after that many slots, with the slot of their first transmission as 1."""
    return measures.case["delays"].sum(axis=(0, 1))


def delay_columns(measures: Measures) -> Row:
    if "delays" not in measures.case or not (counts := delay_counts(measures)).any():
        return {}
    delays, share = np.arange(1, len(counts) + 1), counts.cumsum() / counts.sum()
    return {
        "delay_slots_mean": float(delays @ counts / counts.sum()),
        "delay_slots_p95": int(delays[np.searchsorted(share, 0.95)]),
        "delay_slots_max": int(delays[counts > 0][-1]),
    }


def delay_rows(measures: Measures) -> list[Row]:
    if "delays" not in measures.case:
        return []
    counts = delay_counts(measures)
    return [
        {"delay_slots": int(index) + 1, "blocks": int(counts[index]), "share": counts[index] / counts.sum()}
        for index in np.flatnonzero(counts)
    ]


def delivered_packet_delays(measures: Measures, packet_bits: np.ndarray) -> np.ndarray:
    """[drop, user]: the channel uses per `packet_bits` of the blocks that were delivered, waiting included."""
    delays = measures.case["delays"]
    uses = delays @ np.arange(1, delays.shape[-1] + 1) * measures.info.uses
    delivered = measures.case["delivered_bits"].sum(axis=1)
    return np.where(delivered > 0, packet_bits * uses / np.where(delivered > 0, delivered, 1), np.inf)


def peak_columns(measures: Measures) -> Row:
    """With a fixed MCS: the payload delivered over that of a new block on every stream in every slot."""
    if not measures.info.fixed_mcs:
        return {}
    sent = measures.case["sent_blocks"].sum(axis=0)
    peak = (measures.offered_bits.sum(axis=(0, 2)) / np.maximum(sent, 1)).sum() * measures.slots.sum()
    return {"share_of_peak": float(measures.earned_bits.sum() / peak) if peak else 0.0}


def group_columns(measures: Measures) -> Row:
    """Multicast: the first transmissions that reached all their users. A slot that leaves a group out is a failure."""
    if not measures.info.multicasts:
        return {}
    carrying = (measures.shares > 0).any(axis=2)
    one_of_each = np.unique(measures.info.problem["groups"], return_index=True)[1]
    left_out = (measures.slots[:, None] - measures.turns[:, one_of_each]).sum(axis=1)
    whole, sent = ((counts * carrying).sum(axis=1) for counts in (measures.case["blocks_to_all"], measures.new_blocks))
    return {"group_success": float(whole.sum() / max((sent + left_out).sum(), 1))}


def fairness_columns(measures: Measures) -> Row:
    """Over the throughputs of each user in each drop."""
    rates = measures.throughput
    if rates.shape[1] < 2:
        return {}
    squares = (rates**2).sum(axis=1)
    served = rates[squares > 0]
    jain = served.sum(axis=1) ** 2 / (rates.shape[1] * squares[squares > 0])
    return {
        "user_throughput_p5": float(np.quantile(rates, 0.05)),
        "jain_index": float(jain.mean()) if len(jain) else np.nan,
    }
