"""What `simlink.send` returns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simlink.report.statistics import Interval
from simlink.report.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class SendResult:
    """What `send` measured. Rates are in bit per channel use, and intervals are at 95%.

    throughput, throughput_interval: the payload of the correct blocks, summed over the users.
    user_throughput: [users].
    promised: the optimised rate, which here is Shannon's sum rate.
    bler, bler_interval, ber: the errors divided by the blocks or bits sent. The ratio is 0 if no error was seen, and
        NaN if nothing was sent.
    blocks, block_errors: the counts behind `bler`.
    summary: the `Summary`, with all the columns of a run, also by user and by stream.
    """

    throughput: float
    throughput_interval: Interval
    user_throughput: np.ndarray
    promised: float
    bler: float
    bler_interval: Interval
    ber: float
    blocks: int
    block_errors: int
    summary: Summary

    @classmethod
    def of(cls, summary: Summary) -> Self:
        """The result for a `summary` with one row."""
        (row,) = summary.rows
        return cls(
            throughput=row["measured_throughput"],
            throughput_interval=Interval(row["throughput_low"], row["throughput_high"]),
            user_throughput=np.array([user["measured_throughput"] for user in summary.users]),
            promised=row["optimized_rate"],
            bler=row["bler_measured"],
            bler_interval=Interval(row["bler_low"], row["bler_high"]),
            ber=row["ber"],
            blocks=row["blocks"],
            block_errors=row["block_errors"],
            summary=summary,
        )

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()
