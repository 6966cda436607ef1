"""The `[time]` table of a scenario, and `link.harq`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simlink.settings import Settings

Doppler = Annotated[float, Field(ge=0, le=1e7)]
Speed = Annotated[float, Field(ge=0, le=1e5)]
INCREMENTAL_VERSIONS = (0, 2, 3, 1)


class HarqSettings(Settings):
    """Retransmission of failed transport blocks, with soft combining."""

    transmissions: int = Field(4, ge=1, le=32)
    """The largest number of transmissions per transport block, including the first."""
    combining: Literal["incremental", "chase"] | None = None
    """`incremental` sends the redundancy versions 0, 2, 3, 1 in turn, and is the default for LDPC. `chase` repeats the
    first transmission.
    """

    def versions(self, code: str) -> tuple[int, ...]:
        """The redundancy versions, in the order in which they are sent."""
        return INCREMENTAL_VERSIONS if code == "ldpc" and self.combining != "chase" else (0,)


class TimeSettings(Settings):
    """Slots that follow each other within a drop, on a channel that moves."""

    slots: int = Field(200, ge=1, le=10**8)
    """Counted slots per drop, each with one block per stream. It takes the place of `link.blocks`."""
    slot_s: float | None = Field(None, gt=0, le=1e3)
    """Seconds from one slot to the next. Default: the duration of a block, which needs a bandwidth."""
    doppler_hz: Doppler | list[Doppler] | None = None
    """The largest Doppler shift: one number, or one for each user. Default: 0, or as a dataset was recorded."""
    speed_kmh: Speed | list[Speed] | None = None
    """In place of `doppler_hz`: the users' speed. `channel.carrier_frequency` turns it into a Doppler shift."""
    csi_period: int = Field(1, ge=1, le=10**8)
    """Slots between channel reports."""
    csi_delay: int = Field(0, ge=0, le=10**6)
    """A report's age in slots when it is first used."""
    csi_prediction: int = Field(1, ge=1, le=32)
    """The number of reports from which a Wiener filter predicts the channel. With 1 it only allows for the age of the
    latest report.
    """
    feedback_delay: int = Field(1, ge=0, le=1024)
    """Slots until an acknowledgement is known. It can affect the next slot at the earliest, so 0 acts like 1."""
    warmup_slots: int | None = Field(None, ge=0, le=10**6)
    """Slots that are sent before counting starts. Default: as many as HARQ and the outer loop need to settle."""
    fairness_slots: float = Field(1000.0, ge=1)
    """The memory of proportional-fair scheduling, in slots."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.doppler_hz is not None and self.speed_kmh is not None:
            raise ValueError("give doppler_hz or speed_kmh, not both")
        return self
