"""The `[radio]` table of a scenario."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from simlink.settings import Settings

_ENDPOINT = re.compile(r"tcp://(?P<host>[\w.-]+):(?P<port>\d{1,5})|ipc://\S+", re.ASCII)
_KEYS_OF_KIND = {
    "emulator": {
        "impairments",
        "delay_samples",
        "carrier_offset_hz",
        "clock_offset_ppm",
        "dc_offset_db",
        "skew_samples",
        "antenna_phase_deg",
        "overflow_probability",
        "phase_noise_hz",
        "iq_gain_db",
        "iq_phase_deg",
        "amplifier_smoothness",
        "dac_bits",
        "adc_bits",
    },
    "zmq": {"send", "receive", "timeout_s", "max_delay_samples"},
    "sigmf": {"sample_format"},
}


def _endpoint(address: str) -> str:
    match = _ENDPOINT.fullmatch(address)
    if not match or not 0 < int(match["port"] or 1) < 2**16:
        raise ValueError(f"expected tcp://HOST:PORT or ipc://PATH, got {address!r:.60}")
    return address


Endpoint = Annotated[str, AfterValidator(_endpoint)]
Delay = Annotated[float, Field(ge=0, le=1e6)]
ClockOffset = Annotated[float, Field(ge=-1000, le=1000)]


class RadioSettings(Settings):
    """Send the samples through a radio, and design on what it sounds. An empty table is the emulator."""

    kind: Literal["emulator", "zmq", "sigmf"] = "emulator"
    """The built-in emulator, a GNU Radio flowgraph over ZeroMQ, or SigMF files."""
    backoff_db: float = Field(15.0, ge=-10, le=100)
    """How far an antenna's mean power is below full scale, when the whole power is shared evenly."""
    reference_backoff_db: float | None = Field(None, ge=-10, le=100)
    """The back-off at which the scenario's power holds. A larger back-off then lowers the power. Default: `backoff_db`.
    """
    sounding_symbols: int | None = Field(None, ge=0, le=65536)
    """OFDM symbols that sound each drop. Default: 64 per antenna, up to 1024. With 0, the design uses `[channel]`."""
    probe: bool | None = None
    """Choose the MCS from a burst of known, precoded symbols, which shows distortion. Default: on, except for `sigmf`.
    """
    preamble_symbols: int | None = Field(None, ge=2, le=256)
    """OFDM symbols by which a burst is detected: by default 1024 channel uses, and up to 4096 for large arrays."""
    max_carrier_offset_hz: float | None = Field(None, ge=0)
    """How far the receivers search: by default 310 kHz, which covers 50 ppm at 6 GHz, or two subcarrier spacings."""
    max_clock_offset_ppm: float = Field(100.0, ge=0, le=1000)
    """The largest offset between the sample clocks that the receivers correct."""
    attempts: int = Field(16, ge=1, le=1000)
    """How often a burst is sent while the host drops its samples or skews its antennas. Files are sent once."""
    captures: bool = False
    """Keep every received burst as SigMF in the run's folder, for `simlink replay` to decode again."""

    impairments: bool = True
    """Emulator: `false` turns off each impairment that is not given by its own key."""
    delay_samples: list[Delay] | None = Field(None, min_length=1)
    """Emulator: the delay, as one number or one per user. Default: 37.3."""
    carrier_offset_hz: list[float] | None = Field(None, min_length=1)
    """Emulator: the receiver's carrier offset, as one number or one per user. Default: 5% of the subcarrier spacing."""
    clock_offset_ppm: list[ClockOffset] | None = Field(None, min_length=1)
    """Emulator: how much faster the receiver's sample clock runs, as one number or one per user. Default: 0."""
    dc_offset_db: float | None = Field(None, ge=-200, le=20)
    """Emulator: the power of each receiver's DC offset, relative to what it receives of a burst. Default: none."""
    skew_samples: int | None = Field(None, ge=0, le=16)
    """Emulator: in each burst, every antenna but the first is late by 0 up to this many samples. Default: 0."""
    antenna_phase_deg: float | None = Field(None, ge=0, le=360)
    """Emulator: the standard deviation of those antennas' phases from burst to burst. Default: 0."""
    overflow_probability: float | None = Field(None, ge=0, le=1)
    """Emulator: the chance that the host drops some samples of a burst. Default: 0."""
    phase_noise_hz: float | None = Field(None, ge=0, le=1e9)
    """Emulator: the linewidth of each link's random-walk phase. Default: 1e-5 of the subcarrier spacing."""
    iq_gain_db: float | None = Field(None, ge=-20, le=20)
    """Emulator: the gain of the transmitter's Q branch over its I branch. Default: 0.05."""
    iq_phase_deg: float | None = Field(None, ge=-45, le=45)
    """Emulator: the skew between those branches. Default: 0.3."""
    amplifier_smoothness: float | None = Field(None, ge=0, le=100)
    """Emulator: `p` of Rapp's amplifier, which saturates at full scale; 0 is a linear one. Default: 2."""
    dac_bits: int | None = Field(None, ge=0, le=24)
    """Emulator: bits of the transmitter's converters; 0 for no quantisation. Default: 12."""
    adc_bits: int | None = Field(None, ge=0, le=24)
    """Emulator: bits of the receivers' converters; 0 for no quantisation. Default: 12."""

    send: Endpoint = "tcp://127.0.0.1:5555"
    """ZeroMQ: where simlink listens for the flowgraph's PULL Source, whose items span the transmit antennas."""
    receive: list[Endpoint] = Field(["tcp://127.0.0.1:5556"], min_length=1)
    """ZeroMQ: the flowgraph's PUSH Sink, whose items span all receive antennas. Or a list with one sink per user."""
    timeout_s: float = Field(10.0, gt=0, le=3600)
    """ZeroMQ: how long a burst may take to come back, beyond its own duration, before the run stops."""
    max_delay_samples: int | None = Field(None, ge=0, le=2**24)
    """ZeroMQ: the longest latency from sending to receiving. Default: 16384, or 0.35 s if samples come all the time."""

    sample_format: Literal["cf32_le", "ci16_le"] = "cf32_le"
    """SigMF: how bursts are written. Captures may have any complex format."""

    @field_validator("delay_samples", "carrier_offset_hz", "clock_offset_ppm", "receive", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return value if isinstance(value, list | None) else [value]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind, keys in _KEYS_OF_KIND.items():
            if kind != self.kind and (foreign := sorted(keys & self.model_fields_set)):
                raise ValueError(f'{foreign[0]} belongs to kind = "{kind}", but this radio is "{self.kind}"')
        if self.amplifier_smoothness and self.amplifier_smoothness < 0.5:
            raise ValueError("amplifier_smoothness must be at least 0.5, or 0 for a linear amplifier")
        if len({self.send, *self.receive}) <= len(self.receive):
            raise ValueError("send and each receive endpoint must all differ")
        return self

    @property
    def external(self) -> bool:
        """True when the channel is outside simlink, and `[channel]` gives only its shape."""
        return self.kind != "emulator"

    @property
    def keeps_captures(self) -> bool:
        return self.captures or self.kind == "sigmf"

    @property
    def sounds(self) -> bool:
        return self.sounding_symbols != 0

    @property
    def probes(self) -> bool:
        return self.kind != "sigmf" if self.probe is None else self.probe

    @property
    def power_factor(self) -> float:
        """The transmit power over the scenario's."""
        return 1.0 if self.reference_backoff_db is None else 10 ** ((self.reference_backoff_db - self.backoff_db) / 10)
