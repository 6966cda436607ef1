"""The precoding stage: a case's method on a batch of drops, or plans that are already known."""

from dataclasses import dataclass, replace

import numpy as np

import precoders as pc
from precoders.batch import pinned_batch
from simlink.campaign.activity import solving
from simlink.link.batch import DropBatch, Slot
from simlink.link.csit import TransmitterCsi
from simlink.scenario.case import Case
from simlink.scenario.problems import problem_batch
from simlink.storage.results_layout import TEXT_BYTES

PINNING_CANDIDATES = 3


@dataclass(eq=False)
class GivenPlans:
    solutions: pc.SolutionBatch

    def design(self, slot: Slot, csi: TransmitterCsi, weights: np.ndarray | None) -> pc.SolutionBatch:
        return self.solutions


def failures(members: int, message: str) -> pc.SolutionBatch:
    return pc.SolutionBatch.of([pc.Solution(None, pc.Status.FAILED, message=message)] * members)


class Optimiser:
    """What goes wrong in a user's method costs that drop only. A fault of a built-in one stops the run.

    Each design after the first starts from the plans before it.
    """

    def __init__(self, case: Case, batch: DropBatch) -> None:
        self.case, self.batch = case, batch
        self._previous: pc.PlanBatch | None = None
        self._share_nothing = False  # Whether the subbands have been seen to need no common order or surface.
        self._last: tuple[TransmitterCsi, np.ndarray | None, pc.SolutionBatch] | None = None

    def design(self, slot: Slot, csi: TransmitterCsi, weights: np.ndarray | None) -> pc.SolutionBatch:
        # A user's method may answer differently in each slot.
        unchanged = self._last and self._last[0] is csi and np.array_equal(self._last[1], weights)  # type: ignore[arg-type]
        if self._last is None or not unchanged or callable(self.case.method):
            self._last = csi, weights, self._designed(slot, csi, weights)
        return self._last[2]

    def _designed(self, slot: Slot, csi: TransmitterCsi, weights: np.ndarray | None) -> pc.SolutionBatch:
        problems, coefficients = problem_batch(self.case, csi, self.batch.drops, slot.number, weights)
        subbands = self.case.frame.subbands
        apart = len(problems) == len(self.batch) or self._share_nothing
        solutions = self._solve(problems) if apart else self._solve_subbands(problems)
        solutions = _shared_fate(solutions, self._faults(solutions), subbands)
        if not solutions.plans.planned.any():
            # A record keeps no streams then, and a replay must see what the run saw.
            nothing = pc.PlanBatch.of([None] * len(solutions))
            solutions = replace(solutions, plans=nothing, stream_rates=np.zeros(nothing.layers.shape), promises={})
        self._previous = solutions.plans
        if coefficients is None:
            return solutions
        plans = replace(solutions.plans, ris=coefficients.repeat(subbands, axis=0) * solutions.plans.planned[:, None])
        return replace(solutions, plans=plans)

    def _solve(self, problems: pc.ProblemBatch) -> pc.SolutionBatch:
        previous, subbands = self._previous, self.case.frame.subbands
        if previous is not None and not self.case.wideband:
            drop, subband = (np.asarray(problems.context[name]) for name in ("drop", "subband"))
            previous = previous.take((drop - self.batch.drops.start) * subbands + subband)
        with solving(self.case.design.name, self.case.point, self.batch.drops):
            return pc.solve_batch(problems, self.case.method, previous=previous, **self.case.options)

    def _solve_subbands(self, problems: pc.ProblemBatch) -> pc.SolutionBatch:
        """Subbands share a decoding order and a surface. A few each propose theirs, and the best total wins."""
        members = np.arange(len(problems)).reshape(len(self.batch), -1)
        places = (np.arange(PINNING_CANDIDATES) + 0.5) / PINNING_CANDIDATES * members.shape[1]
        proposers = members[:, np.unique(places.astype(int))]
        proposing = problems.take(proposers.ravel())
        free = self._solve(proposing)
        if pinned_batch(proposing, free.plans) is proposing:
            self._share_nothing = bool(free.plans.planned.any()) and not callable(self.case.method)
            rest = np.setdiff1d(members, proposers)
            found = [self._solve(problems.take(rest))] if len(rest) else []
            source = np.argsort(np.concatenate([proposers.ravel(), rest])).reshape(members.shape)
        else:
            found, source = self._solve_pinned(problems, members, free)
        hopeless = np.flatnonzero(~free.plans.planned.reshape(proposers.shape).any(axis=1))
        source[hopeless] = hopeless[:, None] * proposers.shape[1]
        return pc.SolutionBatch.concatenate([free, *found]).take(source.ravel())

    def _solve_pinned(
        self, problems: pc.ProblemBatch, members: np.ndarray, free: pc.SolutionBatch
    ) -> tuple[list[pc.SolutionBatch], np.ndarray]:
        """All subbands with each distinct proposal, and where each drop's best [drop, subband] stand after `free`."""
        (drops, subbands), plans = members.shape, free.plans
        per_drop = len(free) // drops
        ris = np.zeros((len(plans), 0)) if plans.ris is None else plans.ris
        distinct = {
            (member // per_drop, plans.decoding_step[member].tobytes(), ris[member].tobytes()): member
            for member in np.flatnonzero(plans.planned)
        }
        proposals = np.array(list(distinct.values()))
        owner = proposals // per_drop
        tried = self._solve(pinned_batch(problems.take(members[owner].ravel()), plans.take(proposals.repeat(subbands))))
        totals = tried.value.reshape(-1, subbands).sum(axis=1) * (1 if problems.first.maximise else -1)
        source = np.zeros_like(members)
        # The best comes last, and the earliest among equals.
        for attempt in np.argsort(-np.nan_to_num(totals, nan=-np.inf), kind="stable")[::-1]:
            source[owner[attempt]] = len(free) + attempt * subbands + np.arange(subbands)
        # A certificate for one shared choice says nothing about the others.
        weaker = {
            pc.Status.OPTIMAL.value: pc.Status.CONVERGED.value,
            pc.Status.INFEASIBLE.value: pc.Status.FAILED.value,
        }
        status = np.array([weaker.get(each, each) for each in tried.status])
        return [replace(tried, bound=np.full(len(tried), np.nan), status=status)], source

    def _faults(self, solutions: pc.SolutionBatch) -> dict[str, np.ndarray]:
        """Why the link cannot send a plan, with the members that each reason applies to."""
        plans, subbands = solutions.plans, self.case.frame.subbands

        def unlike(*arrays: np.ndarray) -> np.ndarray:
            by_drop = (values.reshape(len(self.batch), subbands, values[:1].size) for values in arrays)
            return np.any([(values != values[:, :1]).any(axis=2) for values in by_drop], axis=0).ravel()

        faults = {}
        if plans.names.itemsize > TEXT_BYTES["stream_names"] or ((plans.names == "") & (plans.layers > 0)).any():
            sizes = np.char.str_len(np.char.encode(plans.names, "utf-8", "replace"))
            odd = (plans.layers > 0) & ((sizes == 0) | (sizes > TEXT_BYTES["stream_names"]))
            faults[f"a stream's name must have from 1 to {TEXT_BYTES['stream_names']} bytes of UTF-8"] = odd.any(axis=1)
        if plans.ris is not None and self.case.surface is None:
            faults["the plan has surface coefficients, but the channel has no surface"] = plans.ris.any(axis=1)
        if subbands > 1:
            reason = "the subbands share each codeword, so their plans need the same streams and decoding order"
            faults[reason] = unlike(plans.names, plans.transmitter, plans.decoding_step)
        if subbands > 1 and plans.ris is not None:
            faults["the subbands share one surface, so their plans need the same coefficients"] = unlike(plans.ris)
        return faults


def _shared_fate(solutions: pc.SolutionBatch, faults: dict[str, np.ndarray], subbands: int) -> pc.SolutionBatch:
    """A codeword spans all subbands, so a drop has no plan if one of them has none, or one that cannot be sent."""
    planned = solutions.plans.planned.reshape(-1, subbands)
    source = np.arange(len(solutions)).reshape(planned.shape)
    whole = planned.all(axis=1)
    source[~whole] = source[~whole, planned[~whole].argmin(axis=1)][:, None]
    extra: list[pc.SolutionBatch] = []
    for reason, members in faults.items():
        if (hit := whole & members.reshape(planned.shape).any(axis=1)).any():
            source[hit] = len(solutions) + len(extra)
            extra.append(failures(1, reason))
    if not extra and (whole.all() or subbands == 1):
        return solutions
    return pc.SolutionBatch.concatenate([solutions, *extra]).take(source.ravel())
