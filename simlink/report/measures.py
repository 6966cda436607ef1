"""A case's counts as rates, errors and losses, drop by drop."""

from functools import cached_property
from typing import Any

import numpy as np

from simlink.link.adaptation import ADAPTIVE_RULES
from simlink.model.channels import batches_of
from simlink.report.statistics import Interval, clopper_pearson, error_rate_interval, throughput_over_drops
from simlink.storage.results import CaseResults
from simlink.storage.results_layout import PLANS
from simlink.storage.solutions import decoded

Row = dict[str, Any]

LOSSES = {
    "loss_channel_knowledge": "channel knowledge",
    "loss_finite_blocklength": "finite blocklength",
    "loss_qam": "QAM",
    "loss_code": "code and rate steps",
    "loss_retransmission": "retransmission",
    "loss_block_errors": "block errors",
    "loss_sic_propagation": "SIC error propagation",
    "loss_overhead": "overhead",
}
"""The steps from `shannon_rate` down to `measured_throughput`, with their labels."""
_ENDS = (b"infeasible", b"limit")


def own_adaptation(link: dict[str, Any]) -> str | None:
    """The name of the user's link adaptation, which need not follow `mcs` or `target_bler`."""
    name = link.get("adaptation", "standard")
    return None if name == "standard" else name


class Measures:
    """Reads a case that has at least one drop. A drop without a plan has zero rates, and stays in every mean."""

    def __init__(self, case: CaseResults) -> None:
        self.case, self.info = case, case.info
        self.slots = case["slots"]
        self.shares = case["codeword_shares"]
        self.blocks, self.block_errors = case["blocks"], case["block_errors"]
        self.bits, self.bit_errors, self.lost_bits = case["bits"], case["bit_errors"], case["lost_bits"]

    def mean(self, values: np.ndarray) -> float:
        """Over drops. On a fixed channel a drop that was cut short counts for its length."""
        return float(np.average(values, weights=self.slots if self.info.fixed_channel else None))

    @cached_property
    def planned(self) -> np.ndarray:
        """[drop]: whether it has a plan."""
        return np.asarray(self.case["layers"].any(axis=(1, 2)))

    @cached_property
    def planned_part(self) -> np.ndarray:
        """[drop]: the part of its slots that have a plan."""
        return self.planned * (1 - self.case["planless_slots"] / self.slots)

    def while_planned(self, values: np.ndarray) -> np.ndarray:
        """Means over all slots [drop] as means over those with a plan. NaN where none has one."""
        return values / np.where(self.planned, self.planned_part, np.nan)

    @cached_property
    def solves(self) -> dict[str, np.ndarray]:
        """[drop]: how many problems it had under "all", and how many of them ended with a status.

        With `[time]` a drop has a problem for each design. A problem is optimal only if all its subbands are.
        """
        name, time = f"{PLANS}status", self.info.time
        parts = (
            self.case.stretch(name, drops)[name] if time else self.case.record(drops, ["status"])["status"][:, None]
            for drops in batches_of(range(self.case.drops), time["slots"] if time else 1)
        )
        counts = [
            np.sum([(each != b"").any(2), (each == b"optimal").all(2), *((each == word).any(2) for word in _ENDS)], 2)
            for each in parts
        ]
        return dict(zip(("all", "optimal", *map(bytes.decode, _ENDS)), np.hstack(counts), strict=True))

    @cached_property
    def stream_names(self) -> np.ndarray:
        """[drop, stream], empty where there is no stream."""
        if "stream_names" not in self.case:
            return np.empty((self.case.drops, 0), dtype=str)
        return np.vectorize(decoded, otypes=[object])(self.case["stream_names"][:, 0])

    @cached_property
    def optimised(self) -> np.ndarray:
        """[drop, user], in bit per channel use."""
        return self.case["user_rates"].mean(axis=1)

    def _shared(self, name: str, bits: np.ndarray) -> np.ndarray:
        """[drop, stream, user]: each user's share of some bits. Where shares can change, the link has summed them."""
        return self.case[name] if self.info.timetable else self.shares * bits

    @cached_property
    def offered_bits(self) -> np.ndarray:
        return self._shared("offered_bits", self.bits)

    @cached_property
    def earned_bits(self) -> np.ndarray:
        return self._shared("earned_bits", self.bits - self.lost_bits)

    @cached_property
    def delivered(self) -> np.ndarray:
        """[drop, stream, user]: correct payload bits per channel use."""
        return self.earned_bits / (self.slots * self.info.uses)[:, None, None]

    @cached_property
    def turns(self) -> np.ndarray:
        """[drop, user]: the simulated block durations in which it was sent something."""
        return self.case["served"] if self.info.timetable else (self.blocks * (self.shares > 0)).max(axis=1, initial=0)

    @cached_property
    def new_blocks(self) -> np.ndarray:
        """[drop, stream]: the blocks that were sent for the first time."""
        return self.blocks.max(axis=2)

    @cached_property
    def served(self) -> np.ndarray:
        """[drop, user]: the block durations in which it was sent something."""
        served = self.turns
        # Streams that take turns have their part of the time in their shares.
        return np.minimum(served, self.slots[:, None] * self.shares.max(axis=1)) if "airtime" in self.case else served

    @cached_property
    def throughput(self) -> np.ndarray:
        """[drop, user]"""
        return self.delivered.sum(axis=1)

    @property
    def adaptive(self) -> bool:
        link = self.info.link
        return link["mcs"] in ADAPTIVE_RULES and not link["stream_mcs"] and not own_adaptation(link)

    @cached_property
    def free_of_outage(self) -> bool:
        """Whether every MCS was fitted to the true channel, so that no drop can fail as a whole."""
        guessed = np.isfinite(self.case["ceilings"][self.planned, -1]).any() or "bursts" in self.case
        return self.adaptive and not guessed

    def throughput_interval(self, chosen: np.ndarray | bool = True) -> Interval:
        """For the mean throughput of the chosen decodings [drop, stream, user]."""
        offered = chosen * self.offered_bits / (self.slots * self.info.uses)[:, None, None]
        if not offered.any():
            return Interval(0.0, 0.0)
        # A user's streams fail together, but users have their own noise. So a trial is one user's block, and the
        # heaviest sets how many equal trials they are worth.
        by_user = offered.sum(axis=1)
        tried = (self.blocks * (offered > 0)).max(axis=1).sum(axis=0)
        trials = by_user.sum() / (by_user.sum(axis=0) / np.maximum(tried, 1)).max()
        offered, delivered = offered.sum(axis=(1, 2)), (chosen * self.delivered).sum(axis=(1, 2))
        if not self.info.fixed_channel and self.case.drops > 1:
            return throughput_over_drops(delivered, offered, trials, self.adaptive)
        rate = self.mean(offered)
        lost = clopper_pearson((1 - self.mean(delivered) / rate) * trials, trials)
        return Interval(rate * (1 - lost.high), rate * (1 - lost.low))

    def errors(self, chosen: np.ndarray) -> Row:
        """The error columns for the chosen decodings [drop, stream, user]."""
        blocks, errors = ((counts * chosen).sum(axis=(1, 2)) for counts in (self.blocks, self.block_errors))
        bits, bit_errors = (int((counts * chosen).sum()) for counts in (self.bits, self.bit_errors))
        row: Row = dict.fromkeys(("ber", "bler", "bler_measured", "bler_low", "bler_high"), np.nan) | {
            "bler_is_limit": False
        }
        if blocks.any():
            together = self._failing_together(chosen)
            row["bler_low"], row["bler_high"] = error_rate_interval(errors, blocks, self.info.fixed_channel, together)
            row["ber"], row["bler_is_limit"] = bit_errors / bits, not errors.any()
            limit = clopper_pearson(0, blocks.sum() / together).high if self.free_of_outage else row["bler_high"]
            row["bler_measured"] = float(errors.sum() / blocks.sum())
            row["bler"] = row["bler_measured"] or limit
        return row | {
            "blocks": int(blocks.sum()),
            "block_errors": int(errors.sum()),
            "bits": bits,
            "bit_errors": bit_errors,
        }

    def _failing_together(self, chosen: np.ndarray) -> float:
        """The design effect: by how much errors that cause one another raise the variance of their count.

        A user with m chosen streams can lose them all at once. Each of J errors that follows another adds at most
        2 (m - 1) to the sum of squares of E errors. With few errors seen, the worst is assumed.
        """
        streams = int((self.blocks * chosen > 0).sum(axis=1).max())
        if streams < 2:
            return 1.0
        payload = self.bits / np.maximum(self.blocks, 1)
        following = (self.case["lost_bits_after_failure"] / np.maximum(payload, 1) * chosen).sum()
        return float(1 + (streams - 1) * min(1.0, (2 * following + 2) / ((self.block_errors * chosen).sum() + 2)))

    def waterfall(self) -> Row:
        """`shannon_rate` and the losses, which together give the measured throughput."""
        data_uses = self.slots * self.info.data_uses
        shannon, true_channel, finite, qam, informed = self.case["ceilings"].T
        crc = self.case["offered_crc_bits"] if self.info.timetable else self.case["crc_bits"] * self.shares.sum(axis=2)
        offered, earned, lost, propagated = (
            bits.sum(axis=(1, 2)) / data_uses
            for bits in (
                self.offered_bits,
                self.earned_bits,
                self._shared("unearned_bits", self.lost_bits),
                self._shared("unearned_bits_after_failure", self.case["lost_bits_after_failure"]),
            )
        )
        sent, guessed = offered + crc.sum(axis=1) / data_uses, np.isfinite(informed[self.planned]).any()
        informed = np.where(np.isnan(informed), sent, informed)
        steps = (
            shannon - true_channel + informed - sent,
            true_channel - finite,
            finite - qam,
            qam - informed,
            offered - earned - lost,
            lost - propagated,
            propagated,
            sent - offered + earned - self.throughput.sum(axis=1),
        )
        # Rounded, so that a step that does not apply reads 0 and not 1e-16.
        losses = {name: round(self.mean(step), 12) + 0.0 for name, step in zip(LOSSES, steps, strict=True)}
        return (
            {"shannon_rate": self.mean(shannon)}
            | losses
            | ({"rate_backoff": self.mean(informed - sent)} if guessed else {})
        )

    def sinrs_db(self) -> tuple[np.ndarray, np.ndarray]:
        """Predicted and measured [drop, stream, user, layer], NaN where nothing was measured."""
        symbols = self.case["equalised_symbols"]
        with np.errstate(divide="ignore", invalid="ignore"):
            pair = 10 * np.log10([self.case["predicted_sinr"], symbols / self.case["error_energy"]])
        predicted, measured = np.where(np.isfinite(pair).all(axis=0), pair, np.nan)
        return predicted, measured

    def mse(self) -> np.ndarray:
        """[drop]: the LMMSE errors summed over users and receive antennas. What carries no symbols counts as one."""
        recovered = (self.case["equalised_symbols"] - self.case["mmse_error_energy"]).sum(axis=(1, 2, 3))
        return self.info.shape[0] * self.info.shape[2] - recovered / (self.slots * self.info.data_uses)
