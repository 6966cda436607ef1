"""One drop on the link: choose formats, send blocks, count."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from precoders import Plan, user_rates
from precoders.rates import layer_sinrs
from simlink import phy
from simlink.link.adaptation import RateAdapter, guesses_needed, with_estimation_loss
from simlink.link.ceilings import ceilings
from simlink.link.counts import Counts
from simlink.link.frame import Frame
from simlink.link.knowledge import Knowledge, whole_channel
from simlink.link.medium import Medium, SimulatedMedium
from simlink.link.multiplex import Multiplex, through
from simlink.link.outer_loop import FEEDBACK_BLOCKS, OuterLoop
from simlink.link.receiver import receive
from simlink.link.settings import LinkSettings
from simlink.link.timing import ideal_timing
from simlink.link.transmitter import Burst, Draw, Formats, Modems, carrying, transmit
from simlink.model.channels import Channels
from simlink.randomness import generator

BATCH_USES = 2**16


def batch_blocks(link: LinkSettings, frame: Frame) -> int:
    """Blocks sent at once. Random draws are keyed by batch, so this depends on the scenario alone."""
    return FEEDBACK_BLOCKS if link.outer_loop else max(1, BATCH_USES // frame.data_uses)


class DropLink:
    """A drop's plans, one a subband, on that drop's channel.

    promised: [subband, stream], the optimiser's rates. truth: one drop. noise: its power at each receive antenna.
    medium: by default the simulated channel. watch: called with every counted burst.
    """

    def __init__(
        self,
        link: LinkSettings,
        frame: Frame,
        plans: Sequence[Plan],
        promised: np.ndarray,
        truth: Channels,
        knowledge: Knowledge,
        noise: float,
        *,
        seed: int,
        drop: int,
        modems: Modems,
        medium: Medium | None = None,
        watch: Callable[[Burst, Draw], None] | None = None,
    ) -> None:
        self.link, self.frame, self.plans, self.knowledge, self.watch = link, frame, plans, knowledge, watch
        self.modems = modems
        self.promised = promised.mean(axis=0)
        self._generator = partial(generator, seed, drop)
        self._scale = ideal_timing(whole_channel(truth, plans[0].ris)[0], frame) / np.sqrt(noise)
        self._truth, self._known = self._at_unit_noise(truth)[0], self._at_unit_noise(knowledge.estimate)[0]
        self.multiplex = Multiplex.of(plans, promised, self._known, frame)
        self.medium = medium or SimulatedMedium(self._truth)

    def _at_unit_noise(self, channels: Channels) -> np.ndarray:
        return whole_channel(channels, self.plans[0].ris) * self._scale

    @cached_property
    def adapter(self) -> RateAdapter:
        size = sum(values.size for values in self.knowledge.estimate.arrays().values())
        guesses = self.knowledge.guesses(guesses_needed(self.link, size), self.frame, self._generator("guesses"))
        effective = through(self._at_unit_noise(guesses), self.multiplex.precoders)
        return RateAdapter(self.link, self.frame, self.multiplex, effective, self.promised)

    def run(self, blocks: range, schedule: Sequence[Formats] | None = None) -> tuple[Counts, Sequence[Formats]]:
        """Send these blocks of the drop, which start at a whole batch. Returns the counts and the schedule.

        A schedule holds one set of formats, or with an outer loop one for each batch. Unless given, it is chosen here.
        """
        counts = Counts.zero(self.multiplex)
        size = batch_blocks(self.link, self.frame)
        batches = [(first // size, min(size, blocks.stop - first)) for first in blocks[::size]]
        if schedule is None and self.link.outer_loop:
            return counts, self._run_outer_loop(counts, batches)
        schedule = schedule or [self.adapter.choose()]
        for number, length in batches:
            self._send(counts, schedule[number % len(schedule)], number, length)
        return counts, schedule

    def _run_outer_loop(self, counts: Counts, batches: list[tuple[int, int]]) -> list[Formats]:
        def probe(formats: Formats, number: int) -> Counts:
            return self._send(Counts.zero(self.multiplex), formats, number, FEEDBACK_BLOCKS, counted=False)

        loop = OuterLoop(self.adapter)
        loop.search(probe)
        schedule = []
        for number, length in batches:
            schedule.append(loop.formats())
            nacks = counts.nacks.copy()
            self._send(counts, schedule[-1], number, length)
            loop.update(counts.nacks - nacks, length)
        return schedule

    def _send(self, counts: Counts, formats: Formats, number: int, blocks: int, *, counted: bool = True) -> Counts:
        def draw(purpose: str, *indices: int) -> np.random.Generator:
            return self._generator(purpose if counted else f"search {purpose}", number, *indices)

        burst = transmit(self.multiplex, self.frame, formats, self.modems, blocks, draw)
        burst = replace(burst, number=number, counted=counted)
        genie = burst.data if self.link.sic == "genie" else None
        receptions = self.medium.carry(burst, draw) if burst.payloads else []
        decodings = (receive(reception, burst.format, user, genie) for user, reception in enumerate(receptions))
        counts.add(burst, decodings, genie is not None)
        if counted and self.watch:
            self.watch(burst, draw)
        return counts

    def predictions(self, formats: Formats) -> dict[str, np.ndarray]:
        """What theory says of this drop, under the names of `simlink.storage.results_layout`."""
        centres = self._known[self.frame.subband_centres]
        shannon = np.mean([user_rates(plan, h, 1.0).sum() for plan, h in zip(self.plans, centres, strict=True)])
        effective = through(self._truth, self.multiplex.precoders)
        estimated = with_estimation_loss(effective, self.frame, self.multiplex)
        limits = ceilings(self.link, self.frame, self.multiplex, estimated)
        informed = np.nan
        if not self.knowledge.exact and self.link.mcs == "adaptive":
            informed = self._coded_rate(
                RateAdapter(self.link, self.frame, self.multiplex, effective[None], self.promised).choose()
            )
        return {"ceilings": np.array([shannon, *limits, informed]), "predicted_sinr": self._predicted_sinr(formats)}

    def _coded_rate(self, formats: Formats) -> float:
        bits = [0 if mcs is None else mcs.info_bits + phy.crc_bits(mcs) for mcs in formats]
        return float(bits @ self.multiplex.shares.sum(axis=1)) / self.frame.data_uses

    def _predicted_sinr(self, formats: Formats) -> np.ndarray:
        """[stream, user, layer]: the inverse of the mean error power over the subcarriers, as it is measured too."""
        multiplex = self.multiplex
        effective = with_estimation_loss(through(self._known, multiplex.precoders), self.frame, multiplex)
        predicted = np.full(Counts.zero(multiplex).error_energy.shape, np.nan)
        for (user, stream), gain in multiplex.gains(effective, carrying(formats)).items():
            with np.errstate(divide="ignore"):
                error = np.mean(1 / layer_sinrs(gain), axis=0, where=multiplex.resources[stream])
            predicted[stream, user, multiplex.rank[multiplex.owner == stream]] = 1 / error
        return predicted
