"""Bursts and captures as SigMF recordings, and the radios that write and read them.

A burst NAME is one recording with a channel for each transmit antenna. Its capture is either NAME, with a channel for
each receive antenna of each user, or NAME-user0, NAME-user1 and so on.
"""

import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from sigmf import SigMFFile

from simlink.errors import RadioError, StorageError
from simlink.radio.interface import Radio, Setup
from simlink.storage.sink import write_error
from simlink.storage.text import read_bytes, read_text

BURSTS, CAPTURES = "bursts", "captures"
"""Folders within a run's folder."""
MAX_CAPTURE_BYTES = 2**29
RATE_TOLERANCE = 1e-4
_INTEGER_SCALE = 2**15


def _files(stem: Path) -> tuple[Path, Path]:
    return stem.with_name(f"{stem.name}.sigmf-meta"), stem.with_name(f"{stem.name}.sigmf-data")


def write_recording(stem: Path, samples: np.ndarray, sample_rate: float, sample_format: str = "cf32_le") -> None:
    """Store [channel, sample]. The metadata appears last, so a recording that has it is whole."""
    meta, data = _files(stem)
    values = np.ascontiguousarray(samples.T, dtype="<c8").view("<f4")
    if sample_format == "ci16_le":
        values = np.rint(values * _INTEGER_SCALE).clip(-_INTEGER_SCALE, _INTEGER_SCALE - 1).astype("<i2")
    facts = {
        "core:datatype": sample_format,
        "core:sample_rate": sample_rate,
        "core:num_channels": len(samples),
        "core:recorder": "simlink",
        "core:description": stem.name,
    }
    staged = meta.with_suffix(".partial")
    try:
        stem.parent.mkdir(exist_ok=True)
        meta.unlink(missing_ok=True)
        data.write_bytes(values.tobytes())
        recording = SigMFFile(data_file=data, global_info=facts)
        recording.add_capture(0)
        staged.write_text(recording.dumps(), encoding="utf-8")
        staged.replace(meta)
    except OSError as error:
        raise write_error(data, error) from None


def read_recording(stem: Path, channels: int, sample_rate: float) -> np.ndarray:
    """[channel, sample] of a recording in any complex format, with integers scaled to a full scale of 1."""
    meta, data = _files(stem)
    text = read_text(meta)
    read_bytes(data, 1)
    if data.stat().st_size > MAX_CAPTURE_BYTES:
        raise StorageError(f"{data}: it is past the limit of {MAX_CAPTURE_BYTES >> 20} MiB; cut it around the burst")
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = SigMFFile(metadata=json.loads(text), data_file=data)
            samples = recording.read_samples()
        found = int(recording.get_global_field("core:num_channels", 1))
        rate = float(recording.get_global_field("core:sample_rate", sample_rate))
    except Exception as error:  # The package lets all kinds escape on bad metadata.
        raise StorageError(f"{meta}: this is not a readable SigMF recording ({error!s:.200})") from None
    if not np.iscomplexobj(samples):
        raise StorageError(f"{meta}: its samples are real; a capture needs a complex format such as cf32_le or ci16_le")
    if found != channels:
        raise StorageError(f"{meta}: it has {found} channels, but {channels} are needed, one for each antenna")
    if not abs(rate / sample_rate - 1) <= RATE_TOLERANCE:
        raise StorageError(f"{meta}: its sample rate is {rate:g} Hz, but the burst's is {sample_rate:g} Hz")
    return np.asarray(samples, dtype=np.complex64).reshape(-1, channels).T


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
        if _files(joint)[0].exists():
            return list(read_recording(joint, users * antennas, rate).reshape(users, antennas, -1))
        if all(_files(stem)[0].exists() for stem in self.user_stems(name)):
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
        if not _files(stem)[0].exists():
            write_recording(stem, samples, setup.sample_rate, setup.settings.sample_format)
        else:
            written = read_recording(stem, len(samples), setup.sample_rate)
            if written.shape != samples.shape or np.abs(written - samples).max() > 4 / _INTEGER_SCALE:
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
