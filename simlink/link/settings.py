"""The `[link]`, `[csi]`, `[ofdm]` and `[sensing]` tables of a scenario."""

import re
from fractions import Fraction
from math import pi
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy.special import j0

from simlink.link.time_settings import HarqSettings
from simlink.phy.mcs import Code, Crc, Kernels
from simlink.phy.nr import MCS_TABLES
from simlink.settings import Settings

Estimator = Literal["lmmse", "polynomial"]
Modulation = Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"]
MODULATIONS: dict[str, int] = dict(zip(get_args(Modulation), (1, 2, 4, 6, 8), strict=True))
MCS_SHORTHANDS = {"modulation": "bits_per_symbol", "code_rate": "info_bits"}
"""Keys of a fixed MCS that may stand in `[link]` itself, with the key that each takes the place of."""


class FixedMcs(Settings):
    """One modulation and payload size, whatever the channel."""

    modulation: Modulation | None = None
    """Capitals and hyphens do not matter. This key and the next may also stand in `[link]` itself."""
    code_rate: float | None = Field(None, gt=0, le=1)
    """Payload bits, without CRC, divided by coded bits. It is a number, or a fraction such as `"2/3"`."""
    bits_per_symbol: Literal[1, 2, 4, 6, 8] | None = None
    """Instead of `modulation`: 1 for BPSK, 2 for QPSK, up to 8 for 256-QAM."""
    info_bits: int | None = Field(None, gt=0)
    """Instead of `code_rate`: payload bits per block and layer, without CRC. An uncoded link needs neither."""
    index: int | None = None
    """With `standard = "nr"`, in place of the other keys: the MCS index."""

    @model_validator(mode="before")
    @classmethod
    def _as_numbers(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = dict(table)
        if isinstance(rate := table.get("code_rate"), str) and re.fullmatch(r"\d{1,9}/[1-9]\d{0,8}", rate):
            table["code_rate"] = float(Fraction(rate))
        if table.get("code_rate") is not None and table.get("info_bits") is not None:
            raise ValueError("give code_rate or info_bits, not both")
        if isinstance(name := table.get("modulation"), str):
            plain = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[-_ ]", "", name.lower()))
            if bits := MODULATIONS.get(plain := "qpsk" if plain == "4qam" else plain):
                if table.get("bits_per_symbol") not in (None, bits):
                    raise ValueError(f"{name} has {bits} bits per symbol; remove bits_per_symbol")
                table |= {"modulation": plain, "bits_per_symbol": bits}
        return table


def _kind_of_mcs(value: Any) -> str:
    return "(word)" if isinstance(value, str) else "(table)"


McsChoice = Annotated[
    Annotated[Literal["adaptive", "max_throughput", "promised"], Tag("(word)")] | Annotated[FixedMcs, Tag("(table)")],
    Discriminator(_kind_of_mcs),
]


class LinkSettings(Settings):
    """How bits are coded, sent and counted."""

    standard: Literal["flexible", "nr"] = "flexible"
    """`nr`: [the transport channel of 5G](nr.md), bit for bit. `flexible`: any payload in any number of symbols."""
    mcs_table: Literal[1, 2, 3] = 1
    """With `standard = "nr"`, the MCS table of TS 38.214. Table 1 goes up to 64-QAM, table 2 up to 256-QAM, and table 3
    starts at very low rates.
    """
    code: Code = "ldpc"
    """5G LDPC, 5G uplink polar with list-8 decoding, or no code."""
    symbols: int = Field(512, ge=1, le=65536)
    """Channel uses for data per block. A design with a `blocklength` uses that instead."""
    blocks: int = Field(20, ge=1, le=10**10)
    """Transport blocks per stream and channel realisation. With `stop_errors`, this is the upper limit."""
    mcs: McsChoice = "adaptive"
    """How the MCS is chosen. `adaptive`: the largest payload that meets `target_bler`. `max_throughput`: the highest
    expected goodput, at any BLER. `promised`: the optimised rate, without back-off. A table gives a fixed MCS.
    """
    stream_mcs: dict[str, FixedMcs] = {}
    """A fixed MCS for single streams, by name, such as `{ common = { bits_per_symbol = 2, info_bits = 64 } }`."""
    target_bler: float = Field(0.01, gt=0, le=0.5)
    """The BLER that adaptive MCS aims for. If it is not given, a design's `error_probability` takes its place."""
    crc: Crc = "auto"
    """`none` sends no CRC. The decoder's own check then decides whether a stream is cancelled."""
    sionna_puncturing: bool = False
    """Build [polar codes](polar.md#sizes) by Sionna's rule, where that departs from the standard."""
    kernels: Kernels | None = None
    """`fast` (compiled, the default on a CPU) or `sionna` (Sionna's own blocks, the default with a GPU)."""
    sic: Literal["decoded", "genie"] = "decoded"
    """`genie` cancels the true symbols. It is for diagnosis, and results are labelled with it."""
    stop_errors: int | None = Field(None, ge=1)
    """End a point once it has this many block errors. Over fading it counts [drops with errors](link.md#intervals)."""
    outer_loop: bool = False
    """Correct the predicted SINR from the receivers' acknowledgements (OLLA)."""
    harq: HarqSettings | None = None
    """[Send failed blocks again](harq.md), such as `{ transmissions = 4, combining = "chase" }`."""
    mute_weak_streams: bool = True
    """Do not send a stream that is too weak for any MCS. With `false` the plan is sent as given, and such a stream
    carries random symbols.
    """
    adaptation: str = "standard"
    """Your own [link adaptation](extending.md#a-stage-of-the-link), by its name or as `"module:object"`."""
    receiver: str = "sic"
    """Your own [receiver](extending.md#a-stage-of-the-link), by its name or as `"module:object"`."""

    @property
    def uses_feedback(self) -> bool:
        """Whether the MCS may change with the acknowledgements."""
        return self.outer_loop or self.adaptation != "standard"

    @model_validator(mode="before")
    @classmethod
    def _with_shorthands(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not (given := table.keys() & MCS_SHORTHANDS.keys()):
            return table
        mcs = table["mcs"] if isinstance(table.get("mcs"), dict) else {}
        mcs = {key: value for key, value in mcs.items() if key not in map(MCS_SHORTHANDS.get, given)}
        return {key: table[key] for key in table.keys() - given} | {"mcs": mcs | {key: table[key] for key in given}}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.code == "none" and isinstance(self.mcs, str):
            raise ValueError('code = "none" needs a fixed modulation, such as mcs = { modulation = "qpsk" }')
        fixed = [mcs for mcs in (self.mcs, *self.stream_mcs.values()) if isinstance(mcs, FixedMcs)]
        if self.standard == "nr":
            self._check_nr(fixed)
        elif self.mcs_table != 1 or any(mcs.index is not None for mcs in fixed):
            raise ValueError('mcs_table and an MCS index need standard = "nr"')
        elif any(mcs.bits_per_symbol is None for mcs in fixed):
            raise ValueError("a fixed mcs needs a modulation, or bits_per_symbol")
        elif self.code != "none" and not all(mcs.info_bits or mcs.code_rate for mcs in fixed):
            raise ValueError('a fixed mcs needs info_bits or a code_rate; for no code at all, set code = "none"')
        elif any(mcs.code_rate and (mcs.code_rate == 1) != (self.code == "none") for mcs in fixed):
            raise ValueError('code_rate = 1 goes with code = "none", and any other rate with a code')
        if self.outer_loop and (self.mcs != "adaptive" or self.crc == "none" or self.stop_errors):
            raise ValueError('outer_loop needs mcs = "adaptive", a CRC, and no stop_errors')
        if self.harq and self.code == "none":
            raise ValueError("harq needs a code, as an uncoded receiver cannot tell that a block failed")
        if self.harq and self.harq.combining == "incremental" and self.code != "ldpc":
            raise ValueError('harq: only LDPC codes have redundancy versions; use combining = "chase"')
        if self.adaptation != "standard" and (self.outer_loop or self.stop_errors):
            raise ValueError("your own adaptation cannot be combined with outer_loop or stop_errors")
        return self

    def _check_nr(self, fixed: list[FixedMcs]) -> None:
        if (self.code, self.crc) != ("ldpc", "auto"):
            raise ValueError('standard = "nr" always has LDPC codes and CRCs: remove code and crc')
        indices = f"MCS table {self.mcs_table} has the indices 0 to {len(MCS_TABLES[self.mcs_table]) - 1}"
        for mcs in fixed:
            if mcs.index is None or mcs.bits_per_symbol or mcs.info_bits or mcs.code_rate:
                raise ValueError(
                    f'with standard = "nr" a fixed mcs is only an index, such as {{ index = 10 }}; {indices}'
                )
            if not 0 <= mcs.index < len(MCS_TABLES[self.mcs_table]):
                raise ValueError(f"there is no mcs index {mcs.index}: {indices}")


class CsiSettings(Settings):
    """What each end knows of the channel. By default both know it exactly."""

    error_variance: float = Field(0.0, ge=0, lt=1)
    """Imperfect CSIT: the power of the estimation error, as a fraction of each link's scattered power (without the line
    of sight).
    """
    error_exponent: float | None = Field(None, ge=0, le=10)
    """In place of `error_variance`: a variance that falls with the transmit SNR, `1 / (1 + snr^error_exponent)`."""
    doppler_hz: float = Field(0.0, ge=0)
    """The largest Doppler shift. With `delay_s` it ages the transmitter's estimate."""
    delay_s: float = Field(0.0, ge=0)
    """The age of the transmitter's estimate, in seconds."""
    receiver: Literal["perfect", "pilots"] = "perfect"
    """`pilots`: receivers estimate the precoded channel in every block."""
    pilots: int | None = Field(None, ge=1, le=4096)
    """Pilot symbols per block and subcarrier. Default: 32, or 2 with OFDM."""
    pilot_symbols: list[Annotated[int, Field(ge=0)]] | None = Field(None, min_length=1, max_length=4096)
    """In place of `pilots`: which symbols of the slot hold pilots, counted from 0, such as `[2, 11]`. Default: evenly
    spread.
    """
    estimator: Estimator | None = None
    """The receivers' [channel estimator](estimation.md). Default: `lmmse`, but `polynomial` with a radio or with
    `estimator_terms`.
    """
    assumed_delay_spread_s: float | None = Field(None, ge=0, le=1e-4)
    """The RMS delay spread that the LMMSE estimator assumes. Default: estimated from the pilots."""
    estimator_terms: int | None = Field(None, ge=1, le=32)
    """The number of terms of the polynomial across a subband. Default: one, plus one per 24 subcarriers."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.error_variance and self.error_exponent is not None:
            raise ValueError("give error_variance or error_exponent, not both")
        if len({"doppler_hz", "delay_s"} & self.model_fields_set) == 1:
            raise ValueError("ageing needs both doppler_hz and delay_s")
        if self.pilot_symbols and len(set(self.pilot_symbols)) < len(self.pilot_symbols):
            raise ValueError("pilot_symbols names a symbol twice")
        if self.pilot_symbols and self.pilots not in (None, len(self.pilot_symbols)):
            raise ValueError("give pilots or pilot_symbols, not both")
        if self.estimator_terms and self.estimator == "lmmse":
            raise ValueError('estimator_terms belongs to estimator = "polynomial"')
        if self.lmmse_keys and (self.estimator_terms or self.estimator == "polynomial"):
            raise ValueError(f"{self.lmmse_keys[0]} belongs to the LMMSE estimator, not to the polynomial fit")
        return self

    @property
    def lmmse_keys(self) -> list[str]:
        """The keys in use that only the LMMSE estimator has."""
        return [key for key in ("pilot_symbols", "assumed_delay_spread_s") if getattr(self, key) is not None]

    def transmitter_error(self, snr: float) -> float:
        """The share of a link's scattered power that the transmitter does not know, after estimation and ageing."""
        estimation = self.error_variance if self.error_exponent is None else 1 / (1 + snr**self.error_exponent)
        correlation = float(j0(2 * pi * self.doppler_hz * self.delay_s))
        return 1 - correlation**2 * (1 - estimation)


class OfdmSettings(Settings):
    """A wideband link. The keys follow Sionna's `ResourceGrid`; the used subcarriers are centred in the FFT."""

    subcarriers: int = Field(64, ge=1, le=4096)
    """Used subcarriers. `link.symbols` must be a multiple of it."""
    subbands: int = Field(4, ge=1)
    """The number of equal groups of subcarriers. Each group has its own precoder."""
    subcarrier_spacing_hz: float = Field(30e3, gt=0, le=1e12)
    """The distance between subcarriers."""
    fft_size: int | None = Field(None, ge=1, le=8192)
    """The size of the FFT. Default: the used subcarriers and the DC null. Any further ones are guard carriers."""
    cyclic_prefix_length: int = Field(0, ge=0)
    """In samples. It costs time, so it lowers the throughput in Mbit/s."""
    dc_null: bool = False
    """Leave the centre subcarrier empty."""

    @property
    def size(self) -> int:
        return self.fft_size or self.subcarriers + self.dc_null

    @property
    def bins(self) -> np.ndarray:
        """[subcarriers]: each one's FFT bin, counted from the centre."""
        bins = np.arange(self.subcarriers + self.dc_null) - (self.subcarriers + self.dc_null) // 2
        return bins[bins != 0] if self.dc_null else bins

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.subcarriers % self.subbands:
            raise ValueError(f"{self.subcarriers} subcarriers do not divide into {self.subbands} equal subbands")
        if self.size < self.subcarriers + self.dc_null:
            raise ValueError(f"fft_size must be at least {self.subcarriers + self.dc_null}")
        if self.cyclic_prefix_length > self.size:
            raise ValueError(f"cyclic_prefix_length must be at most the FFT size, {self.size}")
        return self


class SensingSettings(Settings):
    """The receiver of the echo, for plans with a sensing stream."""

    antennas: int | None = Field(None, ge=1, le=1024)
    """Its number of antennas. Default: as many as the transmitter has."""
    noise: float | None = Field(None, gt=0)
    """Its noise power, for a target response of unit variance. By default that of the users."""
