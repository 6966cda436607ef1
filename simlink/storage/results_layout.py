"""The arrays that results.h5 holds for each case. Every one has the drop as its first axis, left out here.

Where drops differ in streams or layers, or have no plan, the rest is filled with zeros.
"""

from typing import NamedTuple

import numpy as np

Record = dict[str, np.ndarray]
"""Some of these arrays for consecutive drops."""


class Field(NamedTuple):
    axes: tuple[str, ...]
    unit: str
    meaning: str


def _fields(*rows: tuple[str, str, str, str]) -> dict[str, Field]:
    return {name: Field(tuple(axes.split()), unit, meaning) for name, axes, unit, meaning in rows}


RATE = "bit per channel use"

DESIGN = _fields(
    ("status", "subband", "", "The solution's status"),
    ("message", "subband", "", "Why there is no plan, or why the method stopped early"),
    ("value", "subband", "the objective's", "The objective; NaN without a plan"),
    ("bound", "subband", "the objective's", "The certified bound, or NaN"),
    ("iterations", "subband", "", "Iterations or nodes"),
    ("seconds", "subband", "s", "The method's wall time"),
    ("history", "subband step column", "", "With `keep_history`: rows of iteration, value and bound"),
    ("history_steps", "subband", "", "The rows of `history` in use"),
    ("stream_names", "subband stream", "", "UTF-8"),
    ("precoders", "subband stream tx_antenna layer", "square root of power", "Applied to unit-power symbols"),
    ("layers", "subband stream", "", "The columns of each precoder"),
    ("transmitter", "subband stream", "", "The transmitter that sends the stream"),
    ("shares", "subband stream receiver", "", "Each user's part of the payload"),
    ("decoding_step", "subband stream receiver", "", "When the receiver decodes the stream, from 1; 0 for never"),
    ("ris", "subband element", "amplitude gain", "The surface's coefficients"),
    ("airtime", "subband stream", "", "With time sharing: each stream's part of the time"),
    ("stream_rates", "subband stream", RATE, "The optimised rate of each stream"),
    ("user_rates", "subband receiver", RATE, "The optimised rate of each user"),
    ("power_used", "subband", "power", "The plan's transmit power"),
    ("consumed_power", "subband", "power", "With static power and amplifier loss, where the problem has them"),
    ("promised_mse", "subband receiver", "", "`mimo_downlink` only"),
    ("packet_bits", "subband receiver", "bit", "`mimo_downlink` only"),
)

CHOICES = _fields(
    ("bits_per_symbol", "round stream", "", "0 where the stream carries no codeword; one round, or one for each slot"),
    ("info_bits", "round stream", "bit", "Payload per block, without CRC"),
    ("symbols", "round stream", "", "The codeword's length, over all its layers"),
    ("mcs_index", "round stream", "", 'With `standard = "nr"`: the index in the MCS table, where there is a codeword'),
    ("codeword_shares", "stream receiver", "", "The shares over all subbands, times the `airtime` if there is one"),
    ("second_mcs_index", "round stream", "", "That of the second codeword above four layers, and otherwise -1"),
    ("predicted_sinr", "stream receiver layer", "", "On the channel that the transmitter knows; NaN if not decoded"),
    (
        "ceilings",
        "ceiling",
        RATE,
        "Shannon, true channel, finite blocklength, QAM, and the informed rate choice or NaN",
    ),
    ("sounded", "subcarrier receiver transmitter rx_antenna tx_antenna", "amplitude gain", "What a radio sounded"),
    ("dirty_paper_bound", "", RATE, "With `dirty_paper`: the sum capacity of the true channel"),
    (
        "muted",
        "muting",
        "",
        "Muted streams: their number, their part of the power, and what the others gain in Shannon rate",
    ),
    ("sensing_crb", "", "", "The Cramér-Rao bound of the plan's covariance"),
)

COUNTS = _fields(
    ("slots", "", "", "Block durations simulated, whether or not anything was sent"),
    ("sent_blocks", "stream", "", "Blocks sent"),
    ("sent_bits", "stream", "bit", "Payload sent"),
    ("crc_bits", "stream", "bit", "CRC bits sent"),
    ("blocks_to_all", "stream", "", "Blocks that every user with a share received"),
    ("nacks", "stream", "", "Blocks whose CRC failed at a receiver that had received all earlier streams"),
    ("blocks", "stream receiver", "", "Blocks that the receiver tried to decode; with HARQ, first transmissions"),
    ("block_errors", "stream receiver", "", "Of them, those with a wrong payload or a failed CRC"),
    ("undetected_errors", "stream receiver", "", "Of them, those that passed the CRC"),
    ("bits", "stream receiver", "bit", "Payload in the blocks tried"),
    ("bit_errors", "stream receiver", "bit", "Wrong payload bits"),
    ("lost_bits", "stream receiver", "bit", "Payload of the blocks in error"),
    ("lost_bits_after_failure", "stream receiver", "bit", "Of it, that in blocks where an earlier stream had failed"),
    ("equalised_symbols", "stream receiver layer", "", "Symbols of the blocks whose earlier streams were received"),
    ("error_energy", "stream receiver layer", "", "Their squared error behind the unbiased equaliser"),
    ("mmse_error_energy", "stream receiver layer", "", "Their squared error behind the MMSE equaliser"),
    ("bursts", "", "", "Bursts through a radio: soundings, probes and counted blocks"),
    ("lost_bursts", "", "", "Of them, those that a receiver needed and did not find whole"),
    ("sent_samples", "", "", "Their samples over all antennas, without silence"),
    ("clipped_samples", "", "", "Of them, those that were past full scale"),
    ("sensing_error", "", "", "The squared error of the estimated target response, summed over blocks"),
)

TIME_COUNTS = _fields(
    ("planless_slots", "", "", "Of `slots`, those without a plan"),
    ("served", "receiver", "", "Of `slots`, those in which the user had a share of a codeword"),
    ("offered_bits", "stream receiver", "bit", "The user's share of the payload sent, retransmissions included"),
    ("offered_crc_bits", "stream", "bit", "All users' shares of the CRC bits sent"),
    ("earned_bits", "stream receiver", "bit", "The user's share of the payload that it received, each bit once"),
    ("unearned_bits", "stream receiver", "bit", "Its share of the payload that it never received"),
    (
        "unearned_bits_after_failure",
        "stream receiver",
        "bit",
        "Of it, that last tried after an earlier stream had failed",
    ),
)
HARQ_COUNTS = _fields(
    ("finished_blocks", "stream receiver", "", "Transport blocks with a share for the user that HARQ is done with"),
    ("residual_errors", "stream receiver", "", "Of them, those that the user never received"),
    ("transmissions", "stream receiver", "", "How often those blocks were sent"),
    ("delivered_bits", "stream receiver", "bit", "The user's share of those that it received"),
    ("delays", "receiver delay", "", "Those that it received, by the slots since their first transmission"),
)
RADIO_FAULTS = _fields(
    ("host_lost_bursts", "", "", "Of `lost_bursts`, those lost in the host. They were sent again, and cost no block"),
    ("skewed_bursts", "", "", "Bursts that were sent again because an antenna had slipped by whole samples"),
    ("drifted_bursts", "", "", "Bursts that count although the antennas' relative delay or phase was not as sounded"),
)
COUNTS |= TIME_COUNTS | HARQ_COUNTS | RADIO_FAULTS
FIELDS = DESIGN | CHOICES | COUNTS
NR_INDICES = ("mcs_index", "second_mcs_index")

AVERAGED = ("iterations", "seconds", "stream_rates", "user_rates", "power_used", "consumed_power", "promised_mse")
"""With `[time]`, these are means over the counted slots, as are `value`, `bound`, `shares` and the predictions."""

PLANS, TRACE = "plans/", "trace/"
TRACED = _fields(
    (f"{TRACE}bits_per_symbol", "slot stream", "", "Of the MCS chosen for new blocks, or 0"),
    (f"{TRACE}info_bits", "slot stream", "bit", "Its payload"),
    (f"{TRACE}symbols", "slot stream", "", "Its length"),
    (f"{TRACE}mcs_index", "slot stream", "", 'Its index, with `standard = "nr"`'),
    (f"{TRACE}second_mcs_index", "slot stream", "", "That of a second codeword, or -1"),
    (f"{TRACE}sinr", "slot stream", "", "Measured, at the weakest receiver; 0 where none was"),
    (f"{TRACE}acks", "slot stream", "", "Blocks that all their receivers acknowledged"),
    (f"{TRACE}resent", "slot stream", "", "Blocks that were retransmissions"),
)
STRETCHED = TRACED | {PLANS + name: field._replace(axes=("design", *field.axes)) for name, field in DESIGN.items()}
"""The arrays that grow with the slots. They are written and read a stretch at a time."""
TEXT_BYTES = {"status": 12, "message": 240, "stream_names": 80}
