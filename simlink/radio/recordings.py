"""Bursts and captures as SigMF recordings, and the radios that write and read them.

A burst NAME is one recording with a channel for each transmit antenna. Its capture is either NAME, with a channel for
each receive antenna of each user, or NAME-user0, NAME-user1 and so on.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simlink.errors import RadioError, StorageError
from simlink.radio.interface import Radio, Setup
from simlink.radio.sigmf_files import INTEGER_SCALE, find_recording, read_recording, write_recording

BURSTS, CAPTURES = "bursts", "captures"
"""Folders within a run's folder."""


@dataclass(frozen=True)
class CaptureStore:
    """Where one drop of one case keeps its recordings. `label` begins their names."""

    setup: Setup
    folder: Path
    label: str

    def stem(self, kind: str, name: str) -> Path:
        return self.folder / kind / f"{self.label}-{name}"

    def user_stems(self, name: str) -> list[Path]:
        return [self.stem(CAPTURES, f"{name}-user{user}") for user in range(self.setup.shape[0])]

    def captures(self, name: str) -> list[np.ndarray] | None:
        """Each receiver's samples, or None while they are not all there."""
        users, _, antennas, _ = self.setup.shape
        joint, rate = self.stem(CAPTURES, name), self.setup.sample_rate
        if find_recording(joint):
            return list(read_recording(joint, users * antennas, rate).reshape(users, antennas, -1))
        if all(map(find_recording, self.user_stems(name))):
            return [read_recording(stem, antennas, rate) for stem in self.user_stems(name)]
        return None


@dataclass(frozen=True)
class Recorder:
    """Another radio, whose captures are kept."""

    radio: Radio
    store: CaptureStore

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        captures = self.radio.exchange(name, samples)
        for stem, capture in zip(self.store.user_stems(name), captures, strict=True):
            write_recording(stem, capture, self.store.setup.sample_rate)
        return captures


@dataclass(frozen=True)
class Playback:
    """The captures of an earlier run."""

    store: CaptureStore

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        if (captures := self.store.captures(name)) is None:
            raise StorageError(f"{self.store.stem(CAPTURES, name)}: this capture is missing, so it cannot be replayed")
        return captures


class CaptureAwaited(RadioError):
    """The drop cannot go on until someone has played a burst and captured it."""


@dataclass(frozen=True)
class SigMfRadio:
    """Writes each burst, and reads its capture if that is there. `awaited` lists the bursts that have none yet."""

    store: CaptureStore
    awaited: list[Path] = field(default_factory=list)

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        setup, stem = self.store.setup, self.store.stem(BURSTS, name)
        if not find_recording(stem):
            write_recording(stem, samples, setup.sample_rate, setup.settings.sample_format)
        else:
            written = read_recording(stem, len(samples), setup.sample_rate)
            if written.shape != samples.shape or np.abs(written - samples).max() > 4 / INTEGER_SCALE:
                raise RadioError(
                    f"{stem}: the burst is no longer the one that was written, so its capture cannot be decoded; "
                    "an earlier capture has changed, or the method has a time limit. Remove the burst and its capture"
                )
        if (captures := self.store.captures(name)) is not None:
            return captures
        self.awaited.append(stem)
        if not name.startswith("data"):
            raise CaptureAwaited(str(stem))
        # A drop's data bursts do not depend on each other, so all are written in one pass.
        return list(np.zeros((setup.shape[0], setup.shape[2], 0), dtype=np.complex64))


Shelf = CaptureStore
"""Its earlier name."""
