"""The top level of a scenario and its `[[design]]` tables, at one point of the sweep."""

from collections import Counter
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from precoders.errors import suggestion
from simlink.channels import MODELS, ChannelModel
from simlink.link.settings import CsiSettings, LinkSettings, OfdmSettings, SensingSettings
from simlink.link.time_settings import TimeSettings
from simlink.model.channels import MAX_DROPS
from simlink.radio.settings import RadioSettings
from simlink.settings import Settings

THERMAL_NOISE_DBM_PER_HZ = -174.0


def from_db(decibels: float) -> float:
    return 10 ** (decibels / 10)


class Surface(Settings):
    """How a design uses the channel's reflecting surface."""

    mode: Literal["optimized", "optimised", "random", "absent"] = "optimized"
    """How the coefficients are chosen. Only `mimo_downlink` and `downlink` can optimise them."""
    modulus: Literal["at_most_one", "one"] = "at_most_one"
    """The limit on the magnitude of each coefficient."""
    phase_bits: int | None = Field(None, ge=1, le=16)
    """Allow only `2^phase_bits` equally spaced phases."""


class Design(Settings):
    """One curve in the results. Every further key is an argument of the problem or an option of the method."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(min_length=1, max_length=200)
    """Its label in the results."""
    problem: str = "miso_downlink"
    """The problem family."""
    method: str | None = None
    """A method of the family, `"module:function"`, or [`"stored"`](precoders.md). Default: [the family's](methods.md).
    """
    scheduling: str = "all"
    """Which users are served: `all`, or your own scheduler. With
    [`[time]`](time.md), also `proportional_fair` or `round_robin`.
    """
    link_aware: bool = False
    """Design for the link's calibrated SNR gap and highest rate, not for Shannon's rate."""
    robust: bool = False
    """Design for imperfect CSIT: optimise the mean rate over the channel errors that `[csi]` gives."""
    dirty_paper: bool = False
    """Also compute the sum capacity under this design's power limits, and draw it with the throughput."""
    keep_history: bool = False
    """Store the value and bound at each iteration, and draw the convergence."""
    ris: Surface | None = None
    """A table of the keys below, or only the mode. If the channel has a surface, it is optimised by default."""
    link: dict[str, Any] = {}
    """Keys of `[link]` that differ for this design."""

    @field_validator("name")
    @classmethod
    def _visible(cls, name: str) -> str:
        if "\0" in name or not name.strip():
            raise ValueError("should be visible text")
        return name

    @field_validator("ris", mode="before")
    @classmethod
    def _mode_alone(cls, value: Any) -> Any:
        return {"mode": value} if isinstance(value, str) else value


class Experiment(Settings):
    """Everything but the sweep."""

    seed: int = Field(0, ge=0, lt=2**63)
    """The seed of all random numbers."""
    drops: int | None = Field(None, ge=1, le=MAX_DROPS)
    """The number of channel realisations. Default: 100, or 1 on a fixed channel, or all drops of a dataset."""
    snr_db: float | None = Field(None, ge=-200, le=300)
    """The total transmit power divided by the noise power. Several transmitters share that power evenly."""
    ebno_db: float | None = Field(None, ge=-100, le=200)
    """In place of `snr_db`, with a fixed MCS: the transmit energy per payload bit divided by the noise density."""
    power: float | None = Field(None, gt=0, le=1e100)
    """In place of `snr_db`: the power limit per transmitter, in the unit of `noise`. Both must be at least 1e-100."""
    power_dbm: float | None = Field(None, ge=-200, le=200)
    """In place of `power`: the limit in dBm. Powers in designs and results are then in watts."""
    noise: float | None = Field(None, gt=0, le=1e100)
    """The noise power per receive antenna. Default: 1."""
    noise_dbm: float | None = Field(None, ge=-300, le=200)
    """In place of `noise`: the noise power in dBm."""
    noise_figure_db: float | None = Field(None, ge=0, le=100)
    """In place of `noise`: the noise power is then `-174 + 10 log10(bandwidth in Hz) + noise_figure_db` dBm."""
    bandwidth_hz: float | None = Field(None, gt=0, le=1e15)
    """The bandwidth of a narrowband link. With OFDM it follows from the subcarriers. With a bandwidth, the throughput
    is also given in Mbit/s.
    """
    channel: ChannelModel
    link: LinkSettings = LinkSettings()
    csi: CsiSettings = CsiSettings()
    time: TimeSettings | None = None
    ofdm: OfdmSettings | None = None
    sensing: SensingSettings = SensingSettings()
    radio: RadioSettings | None = None
    design: list[Design] = []

    @field_validator("channel", mode="before")
    @classmethod
    def _named_model(cls, table: Any) -> Any:
        return channel_class(table).model_validate(table) if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for keys in (("snr_db", "ebno_db", "power", "power_dbm"), ("noise", "noise_dbm", "noise_figure_db")):
            if len(given := [key for key in keys if getattr(self, key) is not None]) > 1:
                raise ValueError(f"{' and '.join(given)} contradict each other; keep one")
        if min(self.power or 1, self.noise or 1) < 1e-100:
            raise ValueError("power and noise must be at least 1e-100")
        if self.radio and self.ebno_db is not None:
            raise ValueError("a radio's level is the same for all designs, so it takes snr_db and not ebno_db")
        if self.ofdm and self.bandwidth_hz:
            raise ValueError("with [ofdm] the bandwidth follows from the subcarriers; remove bandwidth_hz")
        if self._thermal and self.bandwidth is None and not self.radio:
            raise ValueError("physical units need bandwidth_hz (with noise_figure_db) or noise_dbm, to set the noise")
        if repeated := [name for name, count in Counter(design.name for design in self.design).items() if count > 1]:
            raise ValueError(f'two designs are named "{repeated[0]}"; each needs its own name')
        return self

    @property
    def _thermal(self) -> bool:
        unset = self.noise is None and self.noise_dbm is None
        return self.noise_figure_db is not None or (self.power_dbm is not None and unset)

    @property
    def bandwidth(self) -> float | None:
        return self.ofdm.subcarriers * self.ofdm.subcarrier_spacing_hz if self.ofdm else self.bandwidth_hz

    @property
    def noise_power(self) -> float:
        if self._thermal and self.bandwidth:
            return from_db(THERMAL_NOISE_DBM_PER_HZ + (self.noise_figure_db or 0) - 30) * self.bandwidth
        return self.noise or (1.0 if self.noise_dbm is None else from_db(self.noise_dbm - 30))

    @property
    def transmitter_power(self) -> float | None:
        power = self.power if self.power_dbm is None else from_db(self.power_dbm - 30)
        if self.snr_db is not None:
            power = from_db(self.snr_db) * self.noise_power / self.channel.shape[1]
        return power * self.radio.power_factor if power and self.radio else power

    @property
    def drop_count(self) -> int:
        return self.drops or self.channel.default_drops


def channel_class(table: dict[str, Any]) -> type[ChannelModel]:
    name = table.get("model")
    if not isinstance(name, str) or name not in MODELS:
        fault = "the key model is missing" if name is None else f'unknown model "{name}"'
        raise ValueError(f"{fault} {suggestion(str(name or ''), MODELS)}")
    return MODELS[name]


TABLES: dict[str, type[Settings]] = {
    "link": LinkSettings,
    "csi": CsiSettings,
    "time": TimeSettings,
    "ofdm": OfdmSettings,
    "sensing": SensingSettings,
    "radio": RadioSettings,
}


def tables_of(scenario: dict[str, Any]) -> dict[str, type[Settings]]:
    """The class behind each table, with the channel model that this scenario names."""
    channel = scenario.get("channel")
    model = channel.get("model") if isinstance(channel, dict) else None
    return {"channel": MODELS.get(str(model), ChannelModel), **TABLES}
