"""Precoders on a real coded link: optimised against measured throughput."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlink.errors import CampaignError, RadioError, ScenarioError, SimlinkError, StorageError

if TYPE_CHECKING:
    from simlink.api import (
        check_radio,
        compare,
        export,
        init,
        list_scenarios,
        read_summary,
        record,
        replay,
        run,
        send,
        write_flowgraph,
        write_report,
    )
    from simlink.link.plugins import stage
    from simlink.scenario import load_scenario
    from simlink.storage.datasets import open_dataset, read_batches, tf_dataset
    from simlink.storage.importing import import_file, import_sionna
    from simlink.storage.inspection import inspect_dataset
    from simlink.storage.learning import split_drops, torch_dataset
    from simlink.storage.results import open_results

__all__ = [
    "CampaignError",
    "RadioError",
    "ScenarioError",
    "SimlinkError",
    "StorageError",
    "check_radio",
    "compare",
    "export",
    "import_file",
    "import_sionna",
    "init",
    "inspect_dataset",
    "list_scenarios",
    "load_scenario",
    "open_dataset",
    "open_results",
    "read_batches",
    "read_summary",
    "record",
    "replay",
    "run",
    "send",
    "split_drops",
    "stage",
    "tf_dataset",
    "torch_dataset",
    "write_flowgraph",
    "write_report",
]

_BYTECODE = Path(__file__).parent / "__pycache__"
if not os.access(_BYTECODE if _BYTECODE.exists() else _BYTECODE.parent, os.W_OK):
    # Only a read-only installation needs this, and it loads Numba.
    import_module("precoders.kernel_cache")

_HOMES = ("api", "storage.datasets", "storage.learning", "storage.inspection", "storage.importing", "link.plugins")


def __getattr__(name: str) -> Any:
    """Load on first use, so that `simlink --help` and workers start quickly."""
    if name in __all__:
        for home in _HOMES:
            if found := getattr(import_module(f"simlink.{home}"), name, None):
                return found
    raise AttributeError(f"module 'simlink' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
