"""What the transmitter learns over the air: the channel before it designs, and the distortion before it picks rates.

A receiver's gain is arbitrary, so each result is scaled until that receiver's noise is the scenario's. Whatever a
linear channel does not explain counts as noise.
"""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy.special import ndtri

from simlink.link.frame import Frame
from simlink.link.layer_map import LayerMap
from simlink.link.pilots import Pilots, pilots
from simlink.link.settings import OfdmSettings
from simlink.link.transmitter import QPSK
from simlink.radio import ofdm
from simlink.radio.interface import Setup
from simlink.radio.layout import Body
from simlink.radio.medium import LEAST_NOISE, Heard, RadioMedium, known_blocks, unexplained_power

SYMBOLS_PER_ANTENNA, MOST_DEFAULT_SYMBOLS = 64, 1024
LEAST_GROUP_SYMBOLS = 8
MOST_TERMS = 48
PROBE_USES, LEAST_PROBE_BLOCKS = 8192, 8
STREAM_ATTEMPTS = 3
"""Tries at a sounding or a probe over a stream, of which nothing at all is found."""


def sounding_size(setup: Setup) -> tuple[int, int]:
    """(groups, symbols in each). A group tells all antennas apart."""
    length = setup.antennas * ceil(LEAST_GROUP_SYMBOLS / setup.antennas)
    wanted = setup.settings.sounding_symbols or min(SYMBOLS_PER_ANTENNA * setup.antennas, MOST_DEFAULT_SYMBOLS)
    return max(2, ceil(wanted / length)), length


def probe_blocks(frame: Frame) -> int:
    return max(LEAST_PROBE_BLOCKS, ceil(PROBE_USES / frame.data_uses))


def sounding_body(setup: Setup, rng: np.random.Generator) -> tuple[np.ndarray, Body]:
    """The symbols [antenna, symbol, subcarrier], of unit modulus, and their format.

    All antennas send at once at the full power, told apart by orthogonal codes over time. A random cover makes the
    samples as peaky as data, so that they meet the same distortion.
    """
    groups, length = sounding_size(setup)
    cover = QPSK[rng.integers(4, size=(groups, length, setup.ofdm.subcarriers))]
    codes = ofdm.phasors(np.outer(np.arange(setup.antennas), np.arange(length)) / length)
    sent = (codes[:, None, :, None] * cover).reshape(setup.antennas, groups * length, -1)

    def despread(received: np.ndarray) -> np.ndarray:
        """[group, rx, symbol, subcarrier] -> [group, rx, antenna, subcarrier]"""
        return codes.conj() @ (received * cover[:, None].conj()) / length

    return sent, Body(groups * length, groups, length, length, despread, cover)


def sound(medium: RadioMedium) -> np.ndarray:
    """The channel [subcarrier, receiver, transmitter, rx, tx]: zero for a receiver that hears nothing."""
    setup = medium.setup
    sent, body = sounding_body(setup, medium.generator("sounding"))
    channel = np.zeros((setup.shape[0], setup.shape[2], setup.antennas, setup.ofdm.subcarriers), dtype=complex)
    waiting = set(range(setup.shape[0]))
    for attempt in _attempts(setup):
        for user, heard in enumerate(medium.send(f"sounding{attempt}", setup.antenna_amplitude * sent, body, waiting)):
            if heard is not None:
                raw = body.condense(heard[:, body.groups].swapaxes(0, 1)).mean(axis=0)
                leftover = np.abs(heard - np.einsum("raf,atf->rtf", raw, sent)) ** 2
                noise = max(float(leftover.mean()) * body.symbols / (body.symbols - setup.antennas), LEAST_NOISE)
                smooth, error = _smoothed(raw.astype(complex), noise / body.symbols, setup.ofdm)
                # The estimate's error lets the other users' streams leak in, like more noise.
                channel[user] = smooth / np.sqrt(noise + setup.antennas * error)
                waiting.remove(user)
        if not waiting:
            break
    return _as_channel(channel.transpose(3, 0, 1, 2) / setup.antenna_amplitude, setup)


def _attempts(setup: Setup) -> range:
    return range(STREAM_ATTEMPTS if setup.settings.kind == "zmq" else 1)


def _as_channel(rows: np.ndarray, setup: Setup) -> np.ndarray:
    """[subcarrier, receiver, rx, antenna] at unit noise, in the axes and units of the scenario."""
    return rows.reshape(*rows.shape[:3], setup.shape[1], setup.shape[3]).swapaxes(2, 3) * np.sqrt(setup.noise)


@lru_cache(maxsize=8)
def _polynomials(settings: OfdmSettings) -> np.ndarray:
    """[subcarrier, term], orthonormal and of rising degree."""
    bins = settings.bins
    return np.linalg.qr(np.polynomial.legendre.legvander(bins / np.abs(bins).max(), min(len(bins), MOST_TERMS) - 1))[0]


def _smoothed(raw: np.ndarray, error: float, settings: OfdmSettings) -> tuple[np.ndarray, float]:
    """Fit [rx, antenna, subcarrier] with the polynomial of least expected error (Mallows' Cp), if any beats no fit.

    Returns the fit and the variance of an entry's error, which was `error` before.
    """
    basis, subcarriers = _polynomials(settings), raw.shape[-1]
    coefficients = raw @ basis
    powers = np.mean(np.abs(coefficients) ** 2, axis=(0, 1))
    beyond = np.mean(np.abs(raw - coefficients @ basis.T) ** 2) * subcarriers
    left = beyond + np.append(np.cumsum(powers[::-1])[::-1][1:], 0.0)
    risks = left + 2 * error * np.arange(1, len(powers) + 1)
    terms = int(risks.argmin()) + 1
    if risks.min() > 2 * error * subcarriers:
        return raw, error
    return coefficients[..., :terms] @ basis[:, :terms].T, error * terms / subcarriers


def probe(medium: RadioMedium, layers: LayerMap, channel: np.ndarray) -> np.ndarray:
    """The channel as these precoders meet it, from blocks of known symbols. Who misses them keeps its `channel`."""
    frame, precoders = layers.batch.frame, layers.on_subcarriers(layers.precoders)[0]
    known, target_bler = pilots(frame, precoders.shape[-1]), layers.batch.link.target_bler
    blocks = known_blocks(layers, probe_blocks(frame), frame.data_times, medium.generator("probe"))
    probed, waiting = channel.copy(), set(layers.decoders(layers.payload_streams).user.tolist())
    for attempt in _attempts(medium.setup):
        for user, reception in enumerate(medium.send_blocks(f"probe{attempt}", blocks, layers, waiting)):
            if reception:
                noise = _noise_to_plan_for(reception, blocks, known, target_bler)
                rows = _effective_channel(reception, blocks, known) @ np.linalg.pinv(precoders)
                probed[:, user] = _as_channel(rows[:, None] / np.sqrt(noise), medium.setup)[:, 0]
                waiting.remove(user)
        if not waiting:
            break
    return probed


def _effective_channel(reception: Heard, blocks: np.ndarray, known: Pilots) -> np.ndarray:
    """[subcarrier, rx, layer] by least squares over all symbols, as smooth as the receiver's own estimate is."""
    received, sent = (np.concatenate(list(values), axis=-1).astype(complex) for values in (reception.samples, blocks))
    adjoint = sent.conj().swapaxes(1, 2)
    raw = received @ adjoint @ np.linalg.pinv(sent @ adjoint, hermitian=True)
    return known.estimate((raw @ known.symbols)[None])[0][0]


def _noise_to_plan_for(reception: Heard, blocks: np.ndarray, known: Pilots, target_bler: float) -> float:
    """The noise that would give the errors seen on the data symbols, in a block as bad as the target BLER allows."""
    by_block = unexplained_power(reception.samples, blocks, known)
    _, subcarriers, antennas, times = reception.samples.shape
    load = float(known.load @ (blocks[0, :, :, -1] != 0).mean(axis=0))
    data_uses = subcarriers * (times - known.symbols.shape[-1])
    # The rate choice allows for the spread that noise causes. Clipping and phase noise add more.
    usual = (1 / data_uses + (load / (1 + load)) ** 2 / known.unknowns) / antennas
    excess = max(0.0, by_block.var(ddof=1) - 2 * usual * by_block.mean() ** 2)
    return max(float(by_block.mean() - ndtri(target_bler) * np.sqrt(excess)) / (1 + load), LEAST_NOISE)
