"""What `simlink.send` returns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simlink.report.statistics import Interval
from simlink.report.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class SendResult:
    """Rates are in bit per channel use, and intervals hold 95%.

    throughput: correct payload bits, summed over users. user_throughput: [users]. promised: Shannon's sum rate.
    bler, ber: errors over the blocks and bits sent, so 0 when none was seen, and NaN when nothing was sent.
    summary: all the columns of a run, also by user and by stream.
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
        (row,) = summary.rows
        return cls(
            throughput=row["measured_throughput"],
            throughput_interval=Interval(row["throughput_low"], row["throughput_high"]),
            user_throughput=np.array([user["measured_throughput"] for user in summary.users]),
            promised=row["optimized_rate"],
            bler=row["block_errors"] / row["blocks"] if row["blocks"] else np.nan,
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
