"""report.html, with its figures."""

from pathlib import Path

from simlink.report.summary import Summary
from simlink.storage.results import Results


def write_page(results: Results, summary: Summary, folder: Path) -> None:
    """Write report.html, and each figure as PNG and PDF under figures/."""
