"""The rates that remain as each idealisation is dropped, from which the gap to the measured throughput is explained.

These are predictions. No measured figure depends on them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from precoders.beams import powers
from simlink.link.adaptation import ADAPTIVE_RULES, Outlook, mcs_rules, modulations
from simlink.link.channel_estimation import with_estimation_loss
from simlink.link.codewords import StreamMcs
from simlink.link.csit import TransmitterCsi
from simlink.link.effective_sinr import qam_information
from simlink.link.layer_map import LayerMap
from simlink.link.timing import well_timed
from simlink.model.channels import Channels
from simlink.phy.mcs import BITS_PER_SYMBOL


@dataclass(frozen=True, eq=False)
class Predictions:
    """What theory says of each drop. `simlink.storage.results_layout` lists meanings and axes."""

    ceilings: np.ndarray
    predicted_sinr: np.ndarray
    muted: np.ndarray

    @classmethod
    def of(
        cls, designed: LayerMap, sent: LayerMap, csi: TransmitterCsi, truth: Channels, mcs: StreamMcs, wideband: bool
    ) -> Self:
        """designed: with all layers. sent: without the traces. wideband: designed on all subcarriers."""
        informed = np.where((sent.names != "").any(axis=1), np.nan, 0.0)
        if not csi.exact and sent.batch.link.mcs in ADAPTIVE_RULES:
            informed = coded_rate(sent, Outlook(sent, TransmitterCsi(truth)).choose())
        met = with_estimation_loss(well_timed(sent, truth), sent)
        known = met if csi.estimate is truth else with_estimation_loss(well_timed(sent, csi.estimate, truth), sent)
        ceilings = np.column_stack(
            [_designed_rate(designed, csi.estimate, wideband), _rates_on_the_link(sent, met), informed]
        )
        return cls(ceilings, _harmonic_sinr(sent, known, mcs.coded), _muting(sent, met, mcs.coded))


def coded_rate(layers: LayerMap, mcs: StreamMcs) -> np.ndarray:
    """[drop]: the bits per data symbol that all users together are sent, with CRC."""
    bits = mcs.values("info_bits") + mcs.values("crc_bits")
    return (bits * layers.shares.sum(axis=2)).sum(axis=1) / layers.batch.frame.data_uses


def _bits(sinr: np.ndarray) -> np.ndarray:
    """[row, layer, subcarrier] -> [row, subcarrier]"""
    return np.log1p(sinr).sum(axis=1) / np.log(2)


def _by_drop(layers: LayerMap, stream_rates: np.ndarray, drop: np.ndarray, stream: np.ndarray) -> np.ndarray:
    """[drop]: the sum over users of their shares of these streams' rates."""
    return np.bincount(drop, stream_rates * layers.shares.sum(axis=2)[drop, stream], len(layers.batch))


def _designed_rate(layers: LayerMap, estimate: Channels, wideband: bool) -> np.ndarray:
    """[drop]: Shannon's sum rate on the channel of the design: all subcarriers, or each subband's centre."""
    decoders = layers.decoders(layers.payload_streams)
    if not len(starts := decoders.starts):
        return np.zeros(len(layers.batch))
    seen = layers.effective(estimate)[:, :, :, slice(None) if wideband else layers.batch.frame.subband_centres]
    bits = _bits(layers.equalisers(seen, layers.payload_streams, decoders).joint_sinr[:, 0])
    rates = np.minimum.reduceat(bits.mean(axis=1, keepdims=True) if wideband else bits, starts)
    return _by_drop(layers, rates.mean(axis=1), decoders.drop[starts], decoders.stream[starts])


def _rates_on_the_link(layers: LayerMap, effective: np.ndarray) -> np.ndarray:
    """[drop, 3]: sum rates on the true channel: Shannon's, at the block's length, and with QAM too."""
    link, frame, decoders = layers.batch.link, layers.batch.frame, layers.decoders(layers.payload_streams)
    if not len(starts := decoders.starts):
        return np.zeros((len(layers.batch), 3))
    found = layers.equalisers(effective, layers.payload_streams, decoders)
    sinr, shannon = found.sinr[:, 0], _bits(found.joint_sinr[:, 0]).sum(axis=1)
    # The normal approximation of `precoders.RateModel`. Its dispersion is the same over layers as over eigenmodes.
    dispersion = 2 * (sinr / (1 + sinr)).sum(axis=2).sum(axis=1)
    short = np.maximum(shannon + ndtri(link.target_bler) * np.sqrt(dispersion / frame.data_times) / np.log(2), 0.0)
    drop, stream = decoders.drop[starts], decoders.stream[starts]
    qam = np.zeros(len(starts))
    for order in (1, *BITS_PER_SYMBOL):
        allowed = np.zeros(len(starts), bool)
        for rule, streams in mcs_rules(layers):
            allowed |= streams[drop, stream] & (order in modulations(link, rule))
        if allowed.any():
            carried = qam_information(order, sinr).sum(axis=2).sum(axis=1) - (shannon - short)
            qam = np.maximum(qam, allowed * np.minimum.reduceat(carried, starts))
    shannon, short = np.minimum.reduceat(shannon, starts), np.minimum.reduceat(short, starts)
    steps = shannon, short, np.minimum(qam, short)
    return np.column_stack([_by_drop(layers, rates, drop, stream) for rates in steps]) / frame.subcarriers


def _harmonic_sinr(layers: LayerMap, effective: np.ndarray, coded: np.ndarray) -> np.ndarray:
    """[drop, stream, user, layer]: the inverse of the mean error power over the subcarriers, as it is measured too."""
    highest = layers.layer_index.max(axis=1)
    own = (layers.names != "")[:, :, None, None] & (np.arange(highest.max() + 1) <= highest[:, None, None, None])
    predicted = np.where(own, np.nan, 0.0).repeat(layers.batch.users, axis=2)
    decoders = layers.decoders(coded)
    used = layers.used(decoders.drop, decoders.stream)
    with np.errstate(divide="ignore"):
        errors = np.where(used, 1 / layers.equalisers(effective, coded, decoders).sinr[:, 0], 0.0)
    row, layer = np.nonzero(used.any(axis=2))
    drop, stream, user = decoders.take(row)
    index = layers.layer_index[drop, layers.first_layer[drop, stream] + layer]
    predicted[drop, stream, user, index] = used.sum(axis=2)[row, layer] / errors.sum(axis=2)[row, layer]
    return predicted


def _muting(layers: LayerMap, effective: np.ndarray, coded: np.ndarray) -> np.ndarray:
    """[drop, 3]: the streams that are muted, their part of the power, and the Shannon rate that the others gain."""
    off = layers.of_layers(layers.payload_streams) & ~layers.on_air(coded)
    found = np.zeros((len(off), 3))
    if not off.any():
        return found
    power = powers(layers.precoders.swapaxes(2, 3)).sum(axis=1)
    found[:, 0] = (layers.payload_streams & ~coded & off.any(axis=1, keepdims=True)).sum(axis=1)
    found[:, 1] = (power * off).sum(axis=1) / np.maximum(power.sum(axis=1), np.finfo(float).tiny)
    decoders = layers.decoders(coded & off.any(axis=1, keepdims=True))
    if len(starts := decoders.starts):
        alone, planned = (
            np.minimum.reduceat(_bits(layers.equalisers(effective, on, decoders).joint_sinr[:, 0]).mean(axis=1), starts)
            for on in (coded, layers.payload_streams)
        )
        found[:, 2] = _by_drop(layers, alone - planned, decoders.drop[starts], decoders.stream[starts])
    return found
