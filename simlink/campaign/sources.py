"""Channels for the units. They are drawn once, in the coordinating process, so workers need no files."""

import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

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
    return create_dataset(path, scenario=text, seed=source.seed, frequencies=source.frame.frequencies, source=origin)


class ChannelStore:
    def __init__(self, sources: Sequence[ChannelSource], checkpoint: Checkpoint) -> None:
        self._sources, self._checkpoint = sources, checkpoint
        entries = [drop_entries(s.model.shape, s.model.elements, s.frame.subcarriers) for s in sources]
        self.most_drops = [max(1, UNIT_ENTRIES // size) for size in entries]

    def get(self, source: int, drops: range) -> Channels:
        return Channels.concatenate(list(self.batches(source, drops)))

    def batches(self, source: int, drops: range) -> Iterator[Channels]:
        size = CHUNK_DROPS if self.most_drops[source] >= CHUNK_DROPS else 1
        for first in range(drops.start - drops.start % size, drops.stop, size):
            yield self._chunk(source, first, size)[max(drops.start - first, 0) : drops.stop - first]

    def _chunk(self, number: int, first: int, size: int) -> Channels:
        if (arrays := self._checkpoint.channels(number, first)) is not None:
            return Channels.from_arrays(arrays)
        source = self._sources[number]
        drops = range(first, min(first + size, source.drops))
        channels = source.model.draw(source.seed, drops, source.frame.frequencies)
        self._checkpoint.keep_channels(number, first, channels.arrays())
        return channels
