"""Sends one drop's plans over the link."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

import precoders as pc
from simlink.errors import ScenarioError
from simlink.link import sensing
from simlink.link.drop import DropLink
from simlink.link.knowledge import Knowledge
from simlink.link.medium import Medium
from simlink.link.transmitter import Burst, Draw, Formats
from simlink.model.channels import Channels
from simlink.phy import Mcs
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record
from simlink.storage.solutions import plans_of


def link_record(
    case: Case,
    design: Record,
    truth: Channels,
    knowledge: Knowledge,
    drop: int,
    blocks: range,
    medium: Medium | None = None,
) -> Record:
    """The counts of these blocks; with the drop's first block, also the formats and predictions.

    Formats that `design` already holds are used as they are.
    """
    plans, promised = plans_of(design)
    if not plans:
        return {"slots": np.array(len(blocks))}
    echo = _Echo(case) if case.family is pc.Isac else None
    link = DropLink(
        case.link,
        case.frame,
        plans,
        promised,
        truth,
        knowledge,
        case.noise,
        seed=case.seed,
        drop=drop,
        modems=case.modem,
        medium=medium,
        watch=echo,
    )
    try:
        counts, schedule = link.run(blocks, _stored_schedule(case, link, design) if "info_bits" in design else None)
    except ScenarioError as error:
        raise ScenarioError(f'design "{case.design.name}", drop {drop}: {error}') from None
    record = asdict(counts) | {"codeword_shares": link.multiplex.shares}
    if echo:
        record |= {"sensing_error": np.array(echo.error), "sensing_crb": echo.bound(plans[0])}
    if blocks.start == 0:
        record |= link.predictions(schedule[0])
        for name in ("bits_per_symbol", "info_bits"):
            record[name] = np.array([[getattr(mcs, name, 0) for mcs in formats] for formats in schedule], np.int32)
    return record


def _stored_schedule(case: Case, link: DropLink, record: Record) -> Sequence[Formats]:
    symbols = [np.count_nonzero(used) * case.frame.data_times for used in link.multiplex.resources]
    return [
        [
            Mcs(int(order), int(size), int(length), case.link.code, case.link.crc) if order else None
            for order, size, length in zip(orders, sizes, symbols, strict=False)
        ]
        for orders, sizes in zip(record["bits_per_symbol"], record["info_bits"], strict=True)
    ]


class _Echo:
    """Estimates a target from every block that is sent, and adds up the errors."""

    def __init__(self, case: Case) -> None:
        self._antennas, self._noise = case.sensing.antennas or case.shape[3], case.sensing.noise or case.noise
        self._symbols = case.frame.times
        self.error = 0.0

    def __call__(self, burst: Burst, draw: Draw) -> None:
        sent = burst.antenna_signals()[:, 0].swapaxes(1, 2)
        self.error += sensing.estimation_errors(sent, draw("echo"), antennas=self._antennas, noise=self._noise).sum()

    def bound(self, plan: pc.Plan) -> np.ndarray:
        covariance = pc.Isac.covariance(plan)
        return np.asarray(
            sensing.cramer_rao_bound(covariance, self._symbols, antennas=self._antennas, noise=self._noise)
        )
