"""Channels for the units. They are drawn once, in the coordinating process, so workers need no files."""

import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from simlink.campaign.identity import DatasetFiles
from simlink.model.channels import Channels, drop_entries
from simlink.scenario.loading import ChannelSource, Scenario
from simlink.storage.checkpoint import Checkpoint
from simlink.storage.datasets import DatasetWriter, create_dataset

CHUNK_DROPS = 16
UNIT_ENTRIES = 2**20
"""Channel entries that one unit may carry, unless a single drop has more."""


def dataset_for(scenario: Scenario, point: int, path: Path, origin: str = "") -> AbstractContextManager[DatasetWriter]:
    """A new dataset for one point's channels, which names the scenario, the seed and the subcarriers."""
    source, text = scenario.sources[scenario.source_of_point[point]], json.dumps(scenario.table, indent=1)
    return create_dataset(
        path,
        scenario=text,
        seed=source.seed,
        frequencies=source.frame.frequencies,
        source=origin,
        standards=source.model.standards,
    )


class ChannelStore:
    def __init__(
        self, sources: Sequence[ChannelSource], checkpoint: Checkpoint, files: DatasetFiles, *, collapse: bool = True
    ) -> None:
        """collapse: keep a flat channel on one subcarrier, which the checkpoints of version 1.0.0 do not."""
        if not collapse:  # Nor do they hold statistics.
            sources = [replace(source, statistics=False) for source in sources]
        self._sources, self._checkpoint, self._collapse = sources, checkpoint, collapse
        self._files = files
        self._most_drops: dict[int, int] = {}
        self._latest: tuple[int, int, Channels] | None = None

    def most_drops(self, number: int) -> int:
        """How many drops of a source one unit may carry."""
        if number not in self._most_drops:
            source = self._sources[number]
            entries = drop_entries(source.model.shape, source.model.elements, source.frame.subcarriers)
            if source.motion or source.statistics:
                with self._files.unchanged():
                    entries = max(entries, source.draw(range(1)).entries)
            self._most_drops[number] = max(1, UNIT_ENTRIES // entries)
        return self._most_drops[number]

    def get(self, source: int, drops: range) -> Channels:
        parts = list(self.batches(source, drops))
        return parts[0] if len(parts) == 1 else Channels.concatenate(parts)

    def batches(self, source: int, drops: range) -> Iterator[Channels]:
        drop = drops.start
        while drop < drops.stop:
            if not self._latest or self._latest[0] != source or not 0 <= drop - self._latest[1] < len(self._latest[2]):
                self._latest = source, *self._chunk(source, range(drop, drops.stop))
            _, first, chunk = self._latest
            yield chunk[drop - first : drops.stop - first]
            drop = first + len(chunk)

    def _chunk(self, number: int, drops: range) -> tuple[int, Channels]:
        """Some channels that include the first of these drops, and the drop that they start at."""
        if (kept := self._checkpoint.channels(number, drops.start)) and kept[0] + len(kept[1]["h"]) > drops.start:
            return kept[0], Channels.from_arrays(kept[1])
        source, most = self._sources[number], self.most_drops(number)
        stop = min(drops.start + min(max(len(drops), CHUNK_DROPS), most), source.drops)
        with self._files.unchanged():
            channels = source.draw(range(drops.start, stop))
        channels = (
            channels.collapsed()
            if self._collapse
            else Channels.from_arrays(
                {name: np.ascontiguousarray(values) for name, values in channels.arrays().items()}
            )
        )
        self._checkpoint.keep_channels(number, drops.start, channels.arrays())
        # All cases share them, so a method must not be able to change them.
        return drops.start, Channels.from_arrays(
            {name: np.broadcast_to(values, values.shape) for name, values in channels.arrays().items()}
        )
