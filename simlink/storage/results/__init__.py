"""results.h5: everything that a run knew and counted. docs/results.md gives the layout."""

from simlink.storage.results.case_info import CaseInfo
from simlink.storage.results.reader import (
    FILE_NAME,
    FORMAT_VERSION,
    KIND,
    MAX_READ_BYTES,
    RELEASED_DRAWS,
    CaseResults,
    Results,
    open_results,
    report_folder,
    results_path,
)
from simlink.storage.results.writer import ResultsWriter, Stretch, create_results, in_memory

__all__ = [
    "FILE_NAME",
    "FORMAT_VERSION",
    "KIND",
    "MAX_READ_BYTES",
    "RELEASED_DRAWS",
    "CaseInfo",
    "CaseResults",
    "Results",
    "ResultsWriter",
    "Stretch",
    "create_results",
    "in_memory",
    "open_results",
    "report_folder",
    "results_path",
]
