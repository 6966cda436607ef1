"""One design at one point of the sweep, with everything resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import precoders as pc
from precoders.errors import suggestion
from precoders.registry import Solver
from simlink import phy
from simlink.errors import ScenarioError
from simlink.link.adaptation import table_for
from simlink.link.frame import Frame
from simlink.link.plugins import Factory, Kind
from simlink.link.settings import LinkSettings, SensingSettings
from simlink.link.timetable import Timetable
from simlink.radio.interface import Setup
from simlink.scenario import families
from simlink.scenario.messages import validated
from simlink.scenario.schema import Design, Experiment, Surface, from_db
from simlink.scenario.time import dopplers_of, timetable_of
from simlink.settings import holds_flag

if TYPE_CHECKING:
    from simlink.scenario.stored import StoredPrecoders


@dataclass(frozen=True, eq=False)
class Case:
    """All that a worker needs besides the channels.

    point: its place in the sweep, and `swept` the values there.
    arguments: of the problem. options: of the method.
    transmitter_error: the part of each link's power that the transmitter does not know.
    timetable: with `[time]` or HARQ.
    senses, idle_value: as its problem declares them.
    stages: what makes each stage of the link that a user can replace.
    stored: where its precoders are, if they come with the dataset.
    """

    point: int
    swept: dict[str, Any]
    design: Design
    family: type[pc.Problem]
    method: str | Solver | None
    arguments: dict[str, Any]
    options: dict[str, Any]
    surface: Surface | None
    seed: int
    drops: int
    shape: tuple[int, int, int, int]
    fading: bool
    noise: float
    bandwidth_hz: float | None
    transmitter_error: float
    link: LinkSettings
    frame: Frame
    sensing: SensingSettings
    radio: Setup | None = None
    timetable: Timetable | None = None
    senses: bool = False
    idle_value: float | None = None
    stages: Mapping[Kind, Factory] = field(default_factory=dict)
    stored: "StoredPrecoders | None" = None

    @classmethod
    def of(cls, experiment: Experiment, design: Design, point: int, swept: dict[str, Any]) -> "Case":
        family = pc.families().get(design.problem)
        if family is None:
            raise ScenarioError(
                f'problem: unknown value "{design.problem}" {suggestion(design.problem, pc.families())}'
            )
        arguments, options = _split_keys(family, design, experiment.channel.shape[0])
        link = _link_of(experiment, design, arguments)
        frame = Frame.of(link, experiment.csi, experiment.ofdm)
        timetable = timetable_of(experiment, design, link, frame)
        doppler_hz = dopplers_of(experiment)
        if timetable and doppler_hz and not experiment.channel.series_slots:
            frame = replace(frame, doppler=max(doppler_hz) * timetable.symbol_s)
        power, noise = experiment.transmitter_power, experiment.noise_power
        arguments["noise"] = noise
        if family.takes_power(arguments):
            if power is not None:
                arguments["power"] = power
            elif not arguments.keys() & {"antenna_power", "site_power"}:
                raise ScenarioError("it needs a power: set snr_db, power or power_dbm at the top, or sweep one of them")
        if experiment.csi.error_exponent is not None and power is None:
            raise ScenarioError("csi.error_exponent needs a transmit power: set snr_db, or use csi.error_variance")
        if design.link_aware:
            _require(family, "link_aware", "snr_gap", arguments)
            steps = table_for(link, frame, link.symbols)
            arguments |= {"snr_gap": steps.snr_gap, "rate_cap": steps.rate_cap}
        if design.robust:
            _require(family, "robust", "error_variance", arguments)
        return cls(
            point=point,
            swept=swept,
            design=design,
            family=family,
            method=design.method,
            arguments=arguments,
            options=options,
            surface=_surface_of(experiment, design, family),
            seed=experiment.seed,
            drops=experiment.drop_count,
            shape=experiment.channel.shape,
            fading=experiment.channel.fading,
            noise=noise,
            bandwidth_hz=experiment.bandwidth,
            transmitter_error=experiment.csi.transmitter_error((power or 0) * experiment.channel.shape[1] / noise),
            link=link,
            frame=frame,
            sensing=experiment.sensing,
            timetable=timetable,
        )

    @property
    def moves(self) -> bool:
        """Whether the channel changes within a drop."""
        return self.timetable is not None and self.timetable.moves

    def as_released(self) -> "Case":
        """With the defaults of simlink 1.0.0, in which its results replay."""
        link = self.link.model_copy(update={"sionna_puncturing": self.link.code == "polar"})
        frame = replace(self.frame, estimator=self.frame.estimator or "polynomial")
        return replace(self, link=link, frame=frame, radio=self.radio and replace(self.radio, released=True))

    @property
    def uses_per_second(self) -> float | None:
        """The rate of channel uses, or None when nothing gives the link a clock."""
        if self.timetable and self.timetable.time and self.timetable.time.slot_s:
            return self.frame.uses / self.timetable.slot_s
        return self.frame.uses_per_second(self.bandwidth_hz)

    @property
    def wideband(self) -> bool:
        """Whether a drop is one problem on all subcarriers, and not one for each subband's centre."""
        return "subband_width" in families.argument_names(self.family)

    @property
    def stage_names(self) -> dict[Kind, str]:
        return {
            "scheduler": self.design.scheduling,
            "link_adaptation": self.link.adaptation,
            "receiver": self.link.receiver,
        }

    @property
    def stops_by_drops(self) -> bool:
        """Whether `stop_errors` counts the drops that have errors, because these and not the blocks are the trials."""
        return bool(self.link.stop_errors) and not self.fixed_channel

    @property
    def fixed_channel(self) -> bool:
        """True when every block of every drop is an independent trial of the same thing."""
        random_surface = self.surface is not None and self.surface.mode != "absent"
        steered = self.link.uses_feedback or self.design.scheduling != "all"
        return not (self.fading or self.transmitter_error or steered or random_surface or self.radio or self.moves)


def takes_stored(design: Design, family: type[pc.Problem]) -> bool:
    """Whether its precoders come with the dataset. A user's own method of that name goes first."""
    return design.method == "stored" and "stored" not in pc.methods(family)


def _split_keys(family: type[pc.Problem], design: Design, users: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The design's further keys as the problem's arguments and the method's options."""
    accepted = families.argument_names(family)
    arguments: dict[str, Any] = {}
    options = {}
    for key, value in (design.model_extra or {}).items():
        name = key.removesuffix("_dbm").removesuffix("_db")
        if name in ("power", "noise", "snr"):
            raise ScenarioError(
                f"{key} = {value}: designs are compared at the same power and noise, "
                "so set them, as positive numbers or in dB, at the top of the file"
            )
        if name == "subband_width":
            raise ScenarioError("subband_width: it follows from ofdm.subcarriers and ofdm.subbands; set those")
        if name not in accepted:
            options[key] = value
        elif isinstance(value, list) and holds_flag(value):
            raise ScenarioError(f"{key}: expected numbers, got {value!r:.60}")
        elif name in arguments:
            raise ScenarioError(f"{name} is given twice, once in dB")
        else:
            arguments[name] = value if name == key else _linear(key, value)
    if type(arguments.get("groups")) is int:
        arguments["groups"] = families.equal_groups(arguments["groups"], users)
    return arguments, options


def _linear(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_linear(key, each) for each in value]
    if type(value) not in (int, float) or not abs(value) <= 300:
        raise ScenarioError(f"{key}: expected a number of dB between -300 and 300, got {value!r:.60}")
    return from_db(value - 30 * key.endswith("_dbm"))


def _link_of(experiment: Experiment, design: Design, arguments: dict[str, Any]) -> LinkSettings:
    table = experiment.link.model_dump(exclude_unset=True) | design.link
    # A bad blocklength or error probability is left for the problem to name.
    if type(blocklength := arguments.get("blocklength")) is int and blocklength > 0:
        table["symbols"] = blocklength
        if (
            type(target := arguments.get("error_probability", pc.RateModel.error_probability)) is float
            and 0 < target <= 0.5
        ):
            table.setdefault("target_bler", target)
    if experiment.time:
        table["blocks"] = experiment.time.slots
    table["kernels"] = table.get("kernels") or phy.default_kernels()
    return validated(LinkSettings, table, ("link",))


def _require(family: type[pc.Problem], switch: str, argument: str, arguments: dict[str, Any]) -> None:
    if argument not in families.argument_names(family):
        raise ScenarioError(f"{switch}: {family.family} has no such design; miso_downlink has, and so has downlink")
    if argument in arguments:
        raise ScenarioError(f"{switch} sets {argument} itself; remove one of the two")


def _surface_of(experiment: Experiment, design: Design, family: type[pc.Problem]) -> Surface | None:
    if not experiment.channel.elements:
        if design.ris and design.ris.mode != "absent":
            raise ScenarioError('ris: the channel has no surface; use model = "ris", or a dataset with its three links')
        return None
    surface = design.ris or Surface()
    chosen = "ris" in families.argument_names(family) or takes_stored(design, family)
    if surface.mode.startswith("optimi") and not chosen:
        raise ScenarioError(
            f"ris: {family.family} cannot optimise a surface; "
            'use mimo_downlink or downlink, or set ris = "random" or "absent"'
        )
    return surface
