"""What a radio measured besides the bits."""

from collections.abc import Iterator

from simlink.report.figures.canvas import Chart
from simlink.report.figures.curves import Quantity, against_sweep
from simlink.report.sweep import Sweep


def impairments(sweep: Sweep) -> Iterator[Chart]:
    for column, label, title, caption in (
        ("sinr_db", "SINR (dB)", "SINR through the radio", "From the equalised symbols, weighted by payload."),
        ("evm", "EVM (over the RMS symbol)", "Error vector magnitude", "Noise and interference are included."),
        ("clipping", "Part of the samples clipped", "Clipping", "The samples that were past full scale."),
        (
            "lost_bursts",
            "Lost bursts",
            "Lost bursts",
            "Not found whole at some receiver. Their blocks count as errors.",
        ),
    ):
        if any(entry.row.get(column) for entry in sweep.entries):
            quantity = Quantity(label, column, scale="wide" if column == "evm" else "free")
            yield from against_sweep(sweep, quantity, f"radio_{column}", title, caption)
