"""Builds simlink-torch from the source and the metadata of simlink, so that neither exists twice."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

_SHARED = "shared"
"""Where a source distribution keeps what it needs of the checkout."""


def _checkout(root: str) -> tuple[Path, dict[str, Any]]:
    """Its folder, and its pyproject.toml."""
    folder = Path(root, _SHARED) if Path(root, _SHARED).is_dir() else Path(root).resolve().parents[1]
    return folder, tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))


class Metadata(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        folder, table = _checkout(self.root)
        project = table["project"]
        metadata.update({name: project[name] for name in metadata["dynamic"]})
        metadata["description"] = project["description"] + " (for Sionna 2 and PyTorch)"
        metadata["readme"] = {"content-type": "text/markdown", "text": (folder / project["readme"]).read_text("utf-8")}
        replaced = self.config["replace"]
        metadata["dependencies"] = [
            new for old in project["dependencies"] for new in replaced.get(re.split("[<>=]", old)[0], [old])
        ]


class Source(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder, table = _checkout(self.root)
        wheel = table["tool"]["hatch"]["build"]["targets"]["wheel"]
        places = {name: name for name in wheel["packages"]} | wheel["force-include"]
        if self.target_name == "sdist":
            places = {name: f"{_SHARED}/{name}" for name in (*places, "pyproject.toml", "README.md", "LICENSE")}
        else:
            build_data["extra_metadata"][str(folder / "LICENSE")] = "LICENSE"
        build_data["force_include"] |= {str(folder / name): place for name, place in places.items()}
