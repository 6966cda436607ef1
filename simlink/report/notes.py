"""What a reader must know before using a run's numbers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from simlink.model.channels import batches_of
from simlink.model.scene_map import reached
from simlink.report.measures import LOSSES, Row, own_adaptation
from simlink.storage.results import CaseResults, Results
from simlink.storage.solutions import decoded

MUTING_GAIN, MUTED_POWER = 0.03, 0.5
"""Muting gets a note when it raises the Shannon rate by this part, or takes this part of the power."""
LEAST_SERVED = 0.98


def notes_of(results: Results, rows: Sequence[Row], cases: Sequence[CaseResults]) -> list[str]:
    """rows: the lines of results.csv, and `cases` the case of each."""
    found = [
        *_of_the_run(results, rows),
        *_of_coverage(results),
        *_of_the_radio(rows),
        *_of_missing_plans(cases),
        *_of_comparisons(rows, cases),
    ]
    # What was known before the run may be the cause of the rest.
    return list(dict.fromkeys([*(note for case in cases for note in case.info.notes), *found]))


def _names(rows: Sequence[Row]) -> str:
    return ", ".join(f'"{name}"' for name in dict.fromkeys(row["design"] for row in rows))


def _of_the_run(results: Results, rows: Sequence[Row]) -> Iterator[str]:
    if not results.complete:
        yield "The run was interrupted, so rows may rest on different numbers of drops."
    if genie := [row["design"] for row in rows if row["sic"] == "genie"]:
        yield f"Genie SIC cancels the true symbols and is for diagnosis only: {', '.join(dict.fromkeys(genie))}."
    single = [case.info for case in results.cases if case.drops == 1 and not case.info.fixed_channel]
    if any(info.time is None for info in single):
        yield "With a single drop an interval holds for that channel only, not for the fading."
    if any(info.time is not None for info in single):
        yield "With a single drop an interval takes the slots as independent, which they are not. Use more drops."
    # A useless report makes the rate on the estimate zero, but not that on the true channel.
    dark = (case["ceilings"][:, :2].mean(axis=0).max() < 1e-3 for case in results.cases if case.drops)
    if rows and not any(row["infeasible_drops"] for row in rows) and all(dark):
        stored = results.scenario.get("channel", {}).get("model") == "dataset"
        remedy = "offset it with gain_db" if stored else "set normalize = true"
        yield f"Almost no signal arrives. Path loss is kept: give the power in dBm, or {remedy} in [channel]."


def _of_the_radio(rows: Sequence[Row]) -> Iterator[str]:
    def total(column: str) -> int:
        return sum(row.get(column, 0) for row in rows)

    if lost := total("lost_bursts") - total("host_lost_bursts"):
        yield (
            f"{lost} of the radio's bursts were lost at some receiver. Their blocks count as errors. "
            "`simlink radio check` looks for the cause."
        )
    if lost := total("host_lost_bursts"):
        yield (
            f"{lost} of the radio's bursts were lost in the host, not on the air: samples were dropped or came too "
            "late. They were sent again, so they count in neither BLER nor throughput."
        )
    if skewed := total("skewed_bursts"):
        yield (
            f"In {skewed} bursts the transmit antennas' relative delay had changed by whole samples since the "
            "sounding, as after an underflow. They were realigned and sent again. Keep the transmit stream "
            "continuous, as the scripts of `simlink flowgraph --device` do."
        )
    if drifted := total("drifted_bursts"):
        yield (
            f"In {drifted} bursts the transmit antennas' relative delay or phase had changed since the sounding, so "
            "the precoders did not fit the channel, and the results include that loss. The antennas need one clock "
            "and one oscillator, and the channel must hold still. `simlink radio check` measures the change."
        )


def _of_coverage(results: Results) -> Iterator[str]:
    traced = [number for number in {case.info.channels for case in results.cases} if results.scene_map(number)]
    found = [
        reached(results.channels(number, drops).collapsed()).ravel()
        for number, sizes in zip(traced, map(results.channel_sizes, traced), strict=True)
        for drops in batches_of(range(sizes["drop"]), sizes["entries"])
    ]
    if found and not (every := np.concatenate(found)).all():
        yield (
            f"No ray reaches {np.count_nonzero(~every)} of the {len(every)} users in all drops. Their channel is zero, "
            'and they count as not served. Raise channel.max_depth, or set diffraction = true or unreached = "redraw".'
        )


def _of_missing_plans(cases: Sequence[CaseResults]) -> Iterator[str]:
    reasons: dict[str, Counter[str]] = defaultdict(Counter)
    slots: Counter[str] = Counter()
    for case in cases:
        if (planless := np.isnan(case["value"][:, 0])).any():
            reasons[case.info.design].update(map(decoded, case["message"][planless, 0]))
        if "planless_slots" in case:
            slots[case.info.design] += int(case["planless_slots"][~planless].sum())
    for design, counted in reasons.items():
        reason = counted.most_common(1)[0][0] or "no reason given"
        yield f'"{design}" has no plan in {counted.total()} drops, which count as zero. For example: {reason}'
    for design, count in (+slots).items():
        yield f'"{design}" has no plan in {count} slots of drops that have one in others. Those slots count as zero.'


def _of_comparisons(rows: Sequence[Row], cases: Sequence[CaseResults]) -> Iterator[str]:
    def those(condition: Callable[[Row, CaseResults], object]) -> list[Row]:
        return [row for row, case in zip(rows, cases, strict=True) if condition(row, case)]

    def differ(name: str, chosen: Callable[[CaseResults], object]) -> bool:
        seen = {(case.info.point, row.get(name)) for row, case in zip(rows, cases, strict=True) if chosen(case)}
        return len(seen) > len(dict(seen))

    if differ("snr_db", lambda case: True):
        yield "At equal Eb/N0, designs that send more bits get more power. The column snr_db gives each one's."
    if found := those(_spends_more_than_ebno):
        yield (
            f"ebno_db sets the power for a new block on every stream in every slot. {_names(found)} sent fewer, "
            "because of retransmissions or users left out, and so spent more energy per bit than Eb/N0 says."
        )
    if differ("drops", lambda case: case.info.link["stop_errors"] and not case.info.fixed_channel):
        yield (
            "With stop_errors, the designs ran for different numbers of drops. Compare them by gain_over_first, "
            "which takes the drops that both have."
        )
    # With an adaptive MCS the error rates follow the target, whoever is served. A scheduler serves few by design.
    if found := those(
        lambda row, case: case.info.fixed_mcs and not (case.info.scheduled or "airtime" in case) and _unserved(row)
    ):
        yield (
            f"Users who are sent nothing are missing from the BER and BLER of {_names(found)}, which serve as "
            f"little as {min(row['served_share'] for row in found):.0%} of the users' blocks. "
            "Compare served_share, or throughput."
        )
    if found := those(_muting_matters):
        yield (
            f"The link muted streams of {_names(found)} that were too weak for any MCS, with up to "
            f"{max(row['muted_power_share'] for row in found):.0%} of the power. The other streams met less "
            "interference than the plan makes. Set link.mute_weak_streams = false to send the plan as given."
        )
    if found := those(_backs_off):
        yield (
            f"For {_names(found)} the largest loss is the back-off that meets target_bler under imperfect CSIT, and it "
            'can reverse a ranking. Compare with mcs = "max_throughput".'
        )


def _unserved(row: Row) -> bool:
    planned = 1 - row["infeasible_drops"] / row["drops"]
    return bool(row["blocks"] and row["served_share"] < LEAST_SERVED * planned)


def _spends_more_than_ebno(row: Row, case: CaseResults) -> bool:
    # Only `ebno_db` gives that column to a run that does not sweep it.
    if "snr_db" not in row or "snr_db" in case.info.swept:
        return False
    return row.get("mean_transmissions", 1) * LEAST_SERVED > 1 or ("airtime" not in case and _unserved(row))


def _muting_matters(row: Row, case: CaseResults) -> bool:
    if not row.get("muted_power_share") or not row["blocks"]:
        return False
    gain = float(case["muted"][:, 2].mean()) / max(row["shannon_rate"], 1e-12)
    return gain > MUTING_GAIN or (row["muted_power_share"] > MUTED_POWER and gain > 0.1 * MUTING_GAIN)


def _backs_off(row: Row, case: CaseResults) -> bool:
    link = case.info.link
    if link["mcs"] != "adaptive" or link["outer_loop"] or own_adaptation(link) or "rate_backoff" not in row:
        return False
    others = [row[name] - (name == "loss_channel_knowledge") * row["rate_backoff"] for name in LOSSES]
    return bool(row["rate_backoff"] > max(others))
