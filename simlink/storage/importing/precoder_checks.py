"""Imported precoders against their channel. A scenario checks them again, once it knows the scheme and the noise."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import precoders as pc
from precoders import misreading as readings
from precoders.given import arranged
from precoders.rates import reflected
from simlink.errors import SimlinkWarning
from simlink.storage.datasets import open_dataset
from simlink.storage.labels import label_groups

SAMPLE_DROPS = 12
_ASSUMED_SNR = 100
_REMEDIES = {
    readings.CONJUGATE: "add or remove --conjugate (a paper's h^H w needs it) or --precoder-conjugate",
    readings.TRANSPOSE: "check --precoder-axes",
    readings.CHANNEL_TRANSPOSE: "check --axes",
    readings.SURFACE_CONJUGATE: "check the sign of the phases, and which links are conjugated",
    readings.COMMON_FIRST: "give --common first",
    readings.COMMON_LAST: "give --common last",
}


def misreading_note(given: readings.Reading, better: readings.Reading) -> str:
    remedies = (_REMEDIES.get(change, "put the streams in the users' order") for change in better.changes)
    return (
        f"The precoders may be misread: they give a sum rate of {given.rate:.3g} bit, but {better.rate:.3g} bit with "
        f"{' and '.join(better.changes)}. When importing, {'; '.join(remedies)}."
    )


def warn_of_misreading(path: str | Path, name: str) -> None:
    """Judges the middle point's first subband at an SNR of 20 dB, as SDMA or, with one more stream, as RSMA."""
    with open_dataset(path) as stored:
        groups = [group for group in label_groups(stored.file) if group.design == name]
        group, drops = groups[len(groups) // 2], range(min(len(stored), SAMPLE_DROPS))
        arrays, channels = group.read(stored.file, drops), stored.channels(drops, ())
    precoders = arrays["precoders"][:, :1]
    links = channels.select(subcarrier=[channels.subcarriers // (2 * arrays["precoders"].shape[1])])
    h, conjugated = links.h[:, 0], None
    if "ris" in arrays and links.to_surface is not None and links.from_surface is not None:
        h, conjugated = (
            reflected(h[:, :, 0], links.to_surface[:, 0], links.from_surface[:, 0], ris[:, None])[:, :, None]
            for ris in (arrays["ris"], arrays["ris"].conj())
        )
    elif links.to_surface is not None or "decoding_order" in arrays:
        return
    if h.shape[-1] > 1 and h.imag.any() and not precoders.imag.any():
        advice = "if they have an imaginary part, give --precoder-imaginary or a part axis"
        warnings.warn(f"The precoders are real, but the channel is complex; {advice}.", SimlinkWarning, stacklevel=3)
    power = np.mean(np.abs(precoders) ** 2) * precoders[0].size
    if not (noise := power * np.mean(np.abs(h) ** 2) / _ASSUMED_SNR):
        return
    for family, scheme in (pc.InterferenceChannel, {}), (pc.Downlink, {}), (pc.Downlink, {"access": "rsma"}):
        # The first scheme that fits the shapes. There is none for groups or sensing.
        with suppress(pc.PrecoderError):
            arguments = {"power": power, "noise": noise, **scheme}
            problems = pc.ProblemBatch(family, h, arguments)
            other = None if conjugated is None else pc.ProblemBatch(family, conjugated, arguments)
            own = arranged(problems.first, precoders, common_first=group.common_first)
            if found := readings.misreading(problems, own, other, common_first=group.common_first):
                warnings.warn(misreading_note(*found), SimlinkWarning, stacklevel=3)
            return
