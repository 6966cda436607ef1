"""What a design chose and was given: its MCS, its streams' powers, and its time."""

from collections.abc import Iterator

import numpy as np

from precoders.beams import powers
from simlink.link.settings import MODULATIONS
from simlink.model.channels import batches_of
from simlink.report.measures import Measures, Row
from simlink.report.statistics import error_rate_interval
from simlink.storage.results import CaseInfo, CaseResults
from simlink.storage.results_layout import PLANS, TRACE, Record

_MCS = ("bits_per_symbol", "info_bits", "symbols", "mcs_index")
_MODULATION_NAMES = {bits: name for name, bits in MODULATIONS.items()}


def mcs_columns(measures: Measures, streams: np.ndarray | None = None) -> Row:
    """Over every choice of an MCS for some streams [drop, stream], by default all."""
    counts, payload, rates, indices = np.zeros(max(_MODULATION_NAMES) + 1, int), 0.0, 0.0, 0.0
    for drops, mcs in _chosen_mcs(measures.case):
        bits, info_bits = mcs["bits_per_symbol"], mcs["info_bits"]
        chosen = (bits > 0) & (True if streams is None else streams[drops.start : drops.stop, None])
        counts += np.bincount(bits[chosen], minlength=len(counts))[: len(counts)]
        payload += info_bits[chosen].sum()
        indices += np.sum(mcs.get("mcs_index", 0) * chosen)
        # Files of version 1.0.0 lack the lengths.
        coded_bits = (bits * mcs.get("symbols", 0))[chosen]
        rates += (info_bits[chosen] / coded_bits).sum() if coded_bits.all() else np.nan
    if not (total := counts.sum()):
        return {}
    return {
        "mcs_modulation": _MODULATION_NAMES.get(int(counts.argmax()), ""),
        "mcs_bits_per_symbol": float(counts @ np.arange(len(counts)) / total),
        "mcs_code_rate": float(rates / total),
        "mcs_info_bits": float(payload / total),
    } | ({"mcs_index": float(indices / total)} if "mcs_index" in measures.case else {})


def _chosen_mcs(case: CaseResults) -> Iterator[tuple[range, Record]]:
    """Some drops at a time, with their MCS [drop, round or counted slot, stream]."""
    if "bits_per_symbol" not in case:
        return
    if (timetable := case.info.timetable) is None:
        yield range(case.drops), case.record(range(case.drops), _MCS)
        return
    slots = range(timetable["warmup_slots"], timetable["warmup_slots"] + timetable["slots"])
    for drops in batches_of(range(case.drops), len(slots) * case.info.shape[0]):
        names = (name for name in _MCS if TRACE + name in case)
        yield drops, {name: case.stretch(TRACE + name, drops, slots)[TRACE + name] for name in names}


def stream_powers(case: CaseResults) -> np.ndarray:
    """[drop, stream]: means over all counted slots and subbands, of a case that has streams."""
    if (time := case.info.time) is None:
        plans = case.record(range(case.drops), ["precoders", "airtime"])
        return (_power(plans["precoders"]) * plans.get("airtime", 1)).mean(axis=1)
    # Each design counts for the counted slots that it serves.
    period, parts = time["design_period"], []
    served = np.bincount(np.arange(time["slots"]) // period - (-time["warmup_slots"]) // period)
    for drops in batches_of(range(case.drops), len(served) * case.record(range(1), ["precoders"])["precoders"].size):
        plans = case.stretch(PLANS + "precoders", drops, range(len(served)))
        plans |= case.stretch(PLANS + "airtime", drops, range(len(served)))
        each = _power(plans[PLANS + "precoders"]) * plans.get(PLANS + "airtime", 1)
        parts.append((each.mean(axis=2) * served[:, None]).sum(axis=1) / time["slots"])
    return np.concatenate(parts)


def _power(precoders: np.ndarray) -> np.ndarray:
    return powers(precoders.reshape(*precoders.shape[:-2], -1))


def design_columns(measures: Measures, scenario: Row) -> Row:
    """For results.csv."""
    case, info = measures.case, measures.info
    row = mcs_columns(measures) | {"solver_seconds": float(case["seconds"].sum(axis=1).mean())}
    if "ebno_db" in {*scenario, *info.swept} and (snr := transmit_snr(info)):
        row["snr_db"] = round(10 * float(np.log10(snr)), 10)
    bits, errors = (
        (counts * (measures.shares > 0)).sum(axis=(1, 2)) for counts in (measures.bits, measures.bit_errors)
    )
    if not info.fixed_channel and np.count_nonzero(bits) > 1:
        row["ber_low"], row["ber_high"] = error_rate_interval(errors, bits, independent=False)
    return row


def transmit_snr(info: CaseInfo) -> float:
    """The total power limit over the noise power, or zero without a limit."""
    limits = info.problem.get("power") or info.problem.get("site_power") or 0
    return float(np.sum(limits) / info.noise)
