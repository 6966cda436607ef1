"""An OFDM receiver sets its clock on the centre of the strong paths, which leaves a smooth channel to estimate."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from simlink.link.csit import whole_channel
from simlink.link.frame import Frame
from simlink.link.layer_map import LayerMap
from simlink.link.settings import OfdmSettings
from simlink.model.channels import Channels

DELAY_STEPS = 32
"""Points of the delay profile in one sample."""
_delays_on: WeakKeyDictionary[Channels, np.ndarray] = WeakKeyDictionary()


def delay_centre(responses: np.ndarray, ofdm: OfdmSettings) -> float:
    """In samples, from a receiver's frequency responses [antenna pair, subcarrier]."""
    spectra = np.zeros((len(responses), DELAY_STEPS * ofdm.size), dtype=np.complex64)
    spectra[:, ofdm.bins] = responses
    profile = (np.abs(fft.ifft(spectra)) ** 2).sum(axis=0, dtype=float)
    # Without a prefix to go by, echoes are looked for as far as one of a quarter symbol would reach.
    reach = DELAY_STEPS * max(1, (ofdm.cyclic_prefix_length or ofdm.size // 4) // 2)
    lags = np.arange(-reach, reach + 1)
    lags += lags[profile.take(lags, mode="wrap").argmax()]
    # The square of the power gives the noise floor next to no weight.
    weights = profile.take(lags, mode="wrap") ** 2 + np.finfo(float).tiny
    return float(np.average(lags, weights=weights)) / DELAY_STEPS


def well_timed(layers: LayerMap, channels: Channels, clocks_on: Channels | None = None) -> np.ndarray:
    """`layers.effective(channels)` with the phases that each receiver's timing adds.

    They change no SINR, and matter only to a receiver that fits pilots across subcarriers.
    clocks_on: the channels, one per drop, on which the receivers set their clocks; by default `channels`.
    """
    effective, frame = layers.effective(channels), layers.batch.frame
    if frame.ofdm is None or not frame.pilot_times or frame.subband_width == 1:
        return effective
    clocks = layers.batch.clocks or clocks_on or channels
    if layers.ris is not None or clocks not in _delays_on:
        _delays_on[clocks] = np.array([_delays(h, frame) for h in whole_channel(clocks, layers.ris)])
    delays = _delays_on[clocks]
    return effective * np.exp(2j * np.pi * delays[..., None] * frame.bins / frame.ofdm.size)[:, None, :, :, None, None]


def _delays(channel: np.ndarray, frame: Frame) -> list[float]:
    """Each receiver's clock in samples, on a channel [subcarrier, receiver, transmitter, rx, tx]."""
    assert frame.ofdm is not None
    responses = channel.reshape(*channel.shape[:2], -1).transpose(1, 2, 0)
    # The strongest few antenna pairs show the delays as well as hundreds.
    strongest = np.argsort(np.linalg.norm(responses, axis=2, keepdims=True), axis=1)[:, -8:]
    responses = np.take_along_axis(responses, strongest, axis=1)
    return [delay_centre(each / (np.abs(each).max() or 1), frame.ofdm) for each in responses]
