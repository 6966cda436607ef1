"""What a `[radio]` table means for the rest of a scenario: the defaults that it brings, and what it rules out."""

from dataclasses import replace
from math import ceil, gcd, log10
from typing import Any

from simlink.errors import ScenarioError
from simlink.link.engine import slot_blocks
from simlink.link.settings import CsiSettings, OfdmSettings
from simlink.phy.nr.tables import SUBCARRIERS_PER_BLOCK
from simlink.radio.interface import Setup
from simlink.radio.ofdm import symbol_samples
from simlink.radio.sounding import probe_blocks, sounding_size
from simlink.scenario.case import Case
from simlink.scenario.schema import Experiment

LEAST_SUBCARRIERS, LEAST_SUBBAND_WIDTH, LEAST_PREFIX = 8, 8, 4
MAX_BURST_SAMPLES = 2**26
"""Over all transmit antennas, or over all receive antennas."""
_USUAL = OfdmSettings()


def with_radio_defaults(experiment: Experiment) -> Experiment:
    """A radio needs OFDM with a prefix and guards, and receivers that estimate from pilots."""
    if experiment.radio is None:
        return experiment
    ofdm = _ofdm(experiment)
    return experiment.model_copy(update={"ofdm": ofdm, "csi": _csi(experiment, ofdm), "bandwidth_hz": None})


def _ofdm(experiment: Experiment) -> OfdmSettings:
    keys: dict[str, Any] = experiment.ofdm.model_dump(exclude_unset=True) if experiment.ofdm else _grid(experiment)
    given = OfdmSettings(**keys)
    if given.subcarriers < LEAST_SUBCARRIERS:
        raise ScenarioError(f"ofdm.subcarriers: a radio needs at least {LEAST_SUBCARRIERS}")
    size = keys["fft_size"] = given.fft_size or 16 * ceil(1.25 * given.size / 16)
    if keys.setdefault("cyclic_prefix_length", max(LEAST_PREFIX, size // 4)) < LEAST_PREFIX:
        raise ScenarioError(
            f"ofdm.cyclic_prefix_length: a radio needs at least {LEAST_PREFIX}, as timing is never exact"
        )
    return OfdmSettings(**keys)


def _grid(experiment: Experiment) -> dict[str, Any]:
    """The most subcarriers, up to the usual number, that every design's blocks fill."""
    lengths = []
    for design in experiment.design:
        length = (design.model_extra or {}).get("blocklength") or design.link.get("symbols")
        lengths.append(length if type(length) is int and length > 0 else experiment.link.symbols)
    common = gcd(*lengths) or experiment.link.symbols
    subcarriers = max(count for count in range(1, _USUAL.subcarriers + 1) if common % count == 0)
    if experiment.link.standard == "nr" and subcarriers % SUBCARRIERS_PER_BLOCK:
        raise ScenarioError(
            "ofdm: the NR chain over a radio needs this table, with whole resource blocks of 12 subcarriers, such as "
            "ofdm.subcarriers = 48 with link.symbols = 576"
        )
    if subcarriers < LEAST_SUBCARRIERS:
        raise ScenarioError(
            f"link.symbols: a radio sends whole OFDM symbols, so block lengths need a common factor from "
            f"{LEAST_SUBCARRIERS} to {_USUAL.subcarriers}; use a multiple of 16, or give an [ofdm] table"
        )
    subbands = max(1, min(_USUAL.subbands, subcarriers // LEAST_SUBBAND_WIDTH))
    spacing = experiment.bandwidth_hz / subcarriers if experiment.bandwidth_hz else _USUAL.subcarrier_spacing_hz
    return {"subcarriers": subcarriers, "subbands": gcd(subbands, subcarriers), "subcarrier_spacing_hz": spacing}


def _csi(experiment: Experiment, ofdm: OfdmSettings) -> CsiSettings:
    csi = experiment.csi
    if "receiver" in csi.model_fields_set and csi.receiver != "pilots":
        raise ScenarioError(
            'csi.receiver: behind a radio a receiver has only its samples; use "pilots" or leave it out'
        )
    if csi.error_variance or csi.error_exponent is not None or csi.doppler_hz * csi.delay_s:
        raise ScenarioError(
            "csi: with a radio the transmitter knows what it sounds, so errors and ageing cannot be set; "
            "lower radio.sounding_symbols for a worse estimate"
        )
    if csi.lmmse_keys or csi.estimator == "lmmse":
        raise ScenarioError(
            f"csi.{[*csi.lmmse_keys, 'estimator'][0]}: a radio's pilots come first, and get a polynomial fit"
        )
    users, _, rx_antennas, tx_antennas = experiment.channel.shape
    layers = users * min(rx_antennas, tx_antennas) + 1
    enough = max(2, ceil(4 * layers * ofdm.subbands / ofdm.subcarriers))
    return csi.model_copy(update={"receiver": "pilots", "pilots": csi.pilots or enough, "estimator": "polynomial"})


def setup_of(experiment: Experiment) -> Setup | None:
    """The radio of an experiment that has its defaults."""
    if (settings := experiment.radio) is None:
        return None
    assert experiment.ofdm is not None
    shape, power = experiment.channel.shape, experiment.transmitter_power
    if power is None:
        raise ScenarioError("radio: it needs a power to set full scale by; give snr_db, power or power_dbm")
    for key in ("delay_samples", "carrier_offset_hz", "clock_offset_ppm", "receive"):
        if (values := getattr(settings, key)) and len(values) not in (1, shape[0]):
            raise ScenarioError(f"radio.{key}: give one value, or {shape[0]}, one for each user")
    setup = Setup(settings, experiment.ofdm, shape, power, experiment.noise_power, settings.backoff_db)
    if max(map(abs, settings.carrier_offset_hz or [0])) > setup.sample_rate / 2:
        raise ScenarioError(f"radio.carrier_offset_hz: it is past half the sample rate of {setup.sample_rate:g} Hz")
    if settings.sounds:
        groups, length = sounding_size(setup)
        _check_size(setup, groups * length, "antennas or radio.sounding_symbols")
    return setup


def levelled(setups: list[Setup | None]) -> list[Setup | None]:
    """A device's noise cannot be set. So the sweep's highest SNR goes out at `backoff_db`, and lower ones below it."""

    def snr(setup: Setup) -> float:
        return setup.power / setup.noise / setup.settings.power_factor

    external = [setup for setup in setups if setup and setup.settings.external]
    highest = max(map(snr, external), default=1.0)
    return [
        replace(setup, backoff_db=setup.backoff_db + 10 * log10(highest / snr(setup)))
        if setup and setup.settings.external
        else setup
        for setup in setups
    ]


def check_case(case: Case) -> None:
    if (setup := case.radio) is None:
        return
    if case.senses:
        raise ScenarioError(
            f"{case.family.family} with sensing cannot go over a radio: there is no receiver for the echo"
        )
    if case.surface and case.surface.mode != "absent":
        raise ScenarioError('ris: a radio can neither set a surface nor sound its links apart; use ris = "absent"')
    if case.link.sic == "genie":
        raise ScenarioError("link.sic: behind a radio a receiver has only its samples, so there is no genie")
    if case.link.stop_errors:
        raise ScenarioError(
            "link.stop_errors: over a radio a drop's blocks are not independent trials; set link.blocks"
        )
    if case.link.harq and setup.settings.kind == "sigmf":
        raise ScenarioError("link.harq: files bring no acknowledgements in time")
    if case.link.uses_feedback and setup.settings.kind == "sigmf":
        raise ScenarioError("link.outer_loop: files bring no acknowledgements in time; use radio.probe = true")
    blocks = max(min(case.link.blocks, slot_blocks(case.link, case.frame)), probe_blocks(case.frame))
    _check_size(setup, blocks * case.frame.times, "antennas, link.symbols or csi.pilots")


def _check_size(setup: Setup, symbols: int, remedy: str) -> None:
    length = symbols * symbol_samples(setup.ofdm) + max(setup.settings.delay_samples or [0])
    length += setup.latency_limit(free_running=False) * (setup.settings.kind == "zmq")
    if (samples := length * max(setup.antennas, setup.shape[0] * setup.shape[2])) > MAX_BURST_SAMPLES:
        raise ScenarioError(
            f"radio: a burst would hold {samples:,.0f} samples, past the limit of {MAX_BURST_SAMPLES:,}; "
            f"use fewer {remedy}"
        )
