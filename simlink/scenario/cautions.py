"""Settings that run, but whose numbers a reader could take for something else. Each gives a note in the results."""

import re
from collections.abc import Iterator
from math import ceil, log10, pi

import numpy as np

from simlink.link.adaptation import samples_needed
from simlink.model.channels import drop_entries
from simlink.scenario.case import Case
from simlink.scenario.families import argument_names
from simlink.scenario.schema import Experiment
from simlink.scenario.time import Motion, block_duration_s

_ACCESS_IN_A_NAME = {"rsma": r"rsma|rate.?split", "noma": r"noma"}


def cautions(experiment: Experiment, case: Case, motion: Motion | None) -> list[str]:
    """experiment: with the `snr_db` that the case's `ebno_db` stands for, if it has one."""
    return [
        *_of_the_design(case, motion),
        *_of_ebno(experiment, case),
        *_of_the_channel(experiment, case),
        *_of_time(experiment, case, motion),
    ]


def _of_the_design(case: Case, motion: Motion | None) -> Iterator[str]:
    name, arguments = case.design.name, case.arguments
    imperfect = case.transmitter_error or (motion and np.any(motion.doppler_hz or 0))
    if np.any(arguments.get("error_variance", 0)) and not (imperfect or case.radio):
        yield (
            f'"{name}" is designed for channel errors, but the link gives it perfect CSIT: error_variance in a design '
            "only tells the optimiser. For real errors, set error_variance in [csi] and robust = true in the design."
        )
    if case.design.robust and not imperfect:
        yield f'robust = true changes nothing for "{name}", as neither [csi] nor [time] gives the transmitter errors.'
    named = [access for access, pattern in _ACCESS_IN_A_NAME.items() if re.search(pattern, name, re.IGNORECASE)]
    if named and "access" not in arguments and not callable(case.method):
        problem = 'problem = "downlink" and ' * ("access" not in argument_names(case.family))
        yield f'"{name}" has no access key, so it runs SDMA. Set {problem}access = "{named[0]}" if you meant that.'


def _of_ebno(experiment: Experiment, case: Case) -> Iterator[str]:
    if experiment.ebno_db is None:
        return
    if case.design.scheduling != "all":
        yield (
            f'For "{case.design.name}", ebno_db counts the payload of all users in every slot. When the scheduler '
            "serves fewer, the true energy per bit is higher. Use snr_db with a scheduler."
        )
    if case.link.harq and case.link.harq.transmissions > 1:
        yield (
            "With HARQ, ebno_db is the energy per bit of one transmission. Multiply that energy by mean_transmissions "
            "for the energy that a bit really costs."
        )


def _of_the_channel(experiment: Experiment, case: Case) -> Iterator[str]:
    csi, ofdm = experiment.csi, experiment.ofdm
    if case.link.uses_feedback and csi.doppler_hz * csi.delay_s:
        yield (
            "With csi.doppler_hz the aged channel holds still for the whole drop, so the outer loop learns an error "
            "that would really keep changing, and its throughput is too high. Use [time] with time.doppler_hz."
        )
    adapts = case.link.mcs == "adaptive" and not case.link.outer_loop
    if adapts and case.transmitter_error and not experiment.channel.states_statistics:
        yield (
            "This channel does not state its statistics, so the CSIT errors follow assumed ones and target_bler may "
            "be missed. Compare the measured BLER with it, or use link.outer_loop."
        )
    entries = drop_entries(case.shape, experiment.channel.elements, case.frame.subcarriers)
    samples = samples_needed(case.link, entries, bool(case.timetable))
    if adapts and (case.transmitter_error or case.moves) and (samples + 1) * case.link.target_bler < 1:
        yield (
            f"With imperfect CSIT the transmitter weighs {samples} possible channels here, so it cannot aim below a "
            f"BLER of about {1 / (samples + 1):.1g}. Compare the measured BLER with target_bler."
        )
    if ofdm and case.radio and ofdm.size < 1.1 * (ofdm.subcarriers + ofdm.dc_null):
        yield (
            f"ofdm.fft_size = {ofdm.size} leaves the radio almost no guard carriers. A delay of part of a sample then "
            "makes symbols interfere at the band's edges, whatever the prefix. Leave fft_size out for the default."
        )
    if ofdm and not case.radio:
        needed = ceil(experiment.channel.echo_duration_s * ofdm.size * ofdm.subcarrier_spacing_hz - 1e-6)
        if needed > ofdm.cyclic_prefix_length:
            yield (
                f"The channel's echoes last {needed} sample{'s' * (needed > 1)}, but the cyclic prefix has "
                f"{ofdm.cyclic_prefix_length}. "
                "The simulation has no interference between symbols, and Mbit/s counts only the prefix that is set. "
                f"Set ofdm.cyclic_prefix_length = {needed}."
            )


def _of_time(experiment: Experiment, case: Case, motion: Motion | None) -> Iterator[str]:
    time, timetable, model = experiment.time, case.timetable, experiment.channel
    if time is None or timetable is None or motion is None:
        if model.series_slots:
            yield "The dataset is a time series, but without [time] each drop holds still at its first slot."
        return
    if (duration := block_duration_s(experiment, case.frame)) and duration > 1.01 * timetable.slot_s:
        yield (
            f"A block lasts {duration:.3g} s at this bandwidth, longer than time.slot_s. Its symbols are squeezed into "
            "the slot, so Mbit/s is more than the bandwidth could carry."
        )
    samples_per_slot = timetable.slot_s / (model.series_step_s or timetable.slot_s)
    earlier = ceil((time.csi_delay + timetable.warmup) * samples_per_slot - 1e-6)
    if model.series_slots and earlier > -model.series_slots.start:
        yield (
            "The first reports or the warm-up lie before the start of the time series, which holds still there. "
            f"Set channel.first_slot = {earlier}."
        )
    if model.series_slots and (time.csi_delay or time.csi_period > 1) and motion.doppler_hz is None:
        yield (
            "The transmitter takes late reports of the time series for exact, as nothing tells it how fast the "
            "channel changes. Give time.doppler_hz, or use link.outer_loop."
        )
    if experiment.ofdm and experiment.snr_db is not None and (doppler := max(motion.doppler_hz or [0])):
        # The power that Jakes' spectrum spreads over the other subcarriers.
        leak_db = 10 * log10((pi * doppler / experiment.ofdm.subcarrier_spacing_hz) ** 2 / 6)
        if leak_db + experiment.snr_db > -6:
            yield (
                f"At {doppler:.3g} Hz of Doppler, interference between subcarriers would be {-leak_db:.0f} dB below "
                "the signal. It is not simulated, so results near that SINR are too good."
            )
