"""The radios of a run that cannot be spread over workers: devices, files, and anything whose captures are kept."""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from simlink.campaign.coordinator import Campaign
from simlink.campaign.over_the_air import as_channels
from simlink.campaign.progress import ShowProgress, progress_display
from simlink.campaign.sources import dataset_for
from simlink.campaign.units import Finished, Unit, run_unit
from simlink.errors import RadioError, ScenarioError, SimlinkError
from simlink.link.released import ReleasedDraws
from simlink.model.channels import Channels
from simlink.radio.check import Finding, check, far_reaching
from simlink.radio.emulator import Emulator
from simlink.radio.endpoints import require_free
from simlink.radio.interface import Radio, Setup
from simlink.radio.medium import RadioMedium
from simlink.radio.recordings import BURSTS, CAPTURES, CaptureAwaited, CaptureStore, Playback, Recorder, SigMfRadio
from simlink.radio.sounding import sound
from simlink.radio.zeromq import ZeroMqRadio
from simlink.scenario import Scenario
from simlink.storage.results import open_results

SOUNDED = "sounded"
"""The folder, within a run's, of the sounded channels."""


def needs_runner(scenario: Scenario) -> bool:
    return any(setup and (setup.settings.external or setup.settings.captures) for setup in scenario.radios)


def check_endpoints(scenario: Scenario) -> None:
    for address in {setup.settings.send for setup in scenario.radios if setup and setup.settings.kind == "zmq"}:
        require_free(address)


class RadioRunner:
    """Does a campaign's drops one by one in this process.

    folder: the run's. recorded: the folder of an earlier run, whose captures are decoded again wherever it kept them.
    """

    def __init__(self, folder: Path, recorded: Path | None = None) -> None:
        self._folder, self._recorded = folder, recorded
        self._stream: ZeroMqRadio | None = None
        self._awaited: list[Path] = []

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None

    def work(self, campaign: Campaign, show: ShowProgress) -> None:
        with closing(self):
            campaign.work_in_turn(self._run, show)
        if self._awaited:
            raise RadioError(
                f"{len(self._awaited)} bursts in {self._folder / BURSTS} wait for their captures. Play each, such as "
                f"{self._awaited[0].name}, store what the users receive under the same name in "
                f"{self._folder / CAPTURES}, and run again with --resume"
            )

    def live_radio(self, setup: Setup, drawn: Channels, seed: int, drop: int) -> Radio:
        if not setup.settings.external:
            return Emulator(setup, drawn.h[0], seed, drop)
        if not (self._stream and self._stream.adopt(setup)):
            self.close()
            self._stream = ZeroMqRadio(setup)
        return self._stream

    def _run(self, unit: Unit) -> Finished | None:
        if (setup := unit.case.radio) is None:
            return run_unit(unit)
        assert unit.channels is not None
        setup = replace(setup, released=unit.scheme is ReleasedDraws)
        settings, drop = setup.settings, unit.pieces.start
        store = CaptureStore(setup, self._recorded or self._folder, f"case{unit.number}-drop{drop}")
        if self._recorded and settings.keeps_captures:
            return run_unit(replace(unit, radio=Playback(store)))
        if settings.kind == "sigmf":
            return self._run_on_files(unit, SigMfRadio(store))
        radio = self.live_radio(setup, unit.channels.repeated(setup.ofdm.subcarriers), unit.case.seed, drop)
        return run_unit(replace(unit, radio=Recorder(radio, store) if settings.captures else radio))

    def _run_on_files(self, unit: Unit, radio: SigMfRadio) -> Finished | None:
        (self._folder / CAPTURES).mkdir(exist_ok=True)
        with suppress(CaptureAwaited):
            finished = run_unit(replace(unit, radio=radio))
        self._awaited += radio.awaited
        return None if radio.awaited else finished


def recorded_folder(scenario: Scenario, folder: Path, exact: bool) -> Path | None:
    """For a replay of the run in `folder`: that folder, if its captures are to be decoded again."""
    radios = [setup.settings for setup in scenario.radios if setup]
    external = [settings for settings in radios if settings.external]
    if external and not exact:
        raise ScenarioError(
            "a device's captures hold the bursts as they were sent, so a replay can change nothing; "
            f'to try other settings, run model = "dataset" on the files in {folder / SOUNDED}'
        )
    there = (folder / CAPTURES).is_dir()
    if not all(there and settings.keeps_captures for settings in external):
        raise ScenarioError(
            f"replaying a device's run needs its captures in {folder / CAPTURES}; radio.captures = true keeps them"
        )
    return folder if exact and there else None


def write_sounded(scenario: Scenario, folder: Path) -> None:
    """For each point of the sweep, the channels that its first design sounded, as a dataset."""
    if not any(scenario.radios):
        return
    with open_results(folder) as stored:
        for point, case in {case.info.point: case for case in reversed(stored.cases) if "sounded" in case}.items():
            path = folder / SOUNDED / f"point{point}.h5"
            path.unlink(missing_ok=True)
            with dataset_for(scenario, point, path, f"sounded over a radio at {case.info.swept}") as writer:
                for first in range(0, case.drops, 64):
                    writer.append(
                        as_channels(case.record(range(case.drops)[first : first + 64], ["sounded"])["sounded"])
                    )


def record_soundings(scenario: Scenario, out: Path, *, labels: bool, quiet: bool) -> None:
    """Sound every drop into a dataset. When the radio fails, the drops so far are kept."""
    setup, source = _only_sounder(scenario, labels), scenario.sources[0]
    frequencies, stopped = source.frame.frequencies, None
    with (
        dataset_for(scenario, 0, out, "sounded") as writer,
        progress_display(scenario.name, quiet) as show,
        closing(RadioRunner(out.parent)) as runner,
    ):
        try:
            for drop in range(source.drops):
                drawn = source.model.draw(source.seed, range(drop, drop + 1), frequencies)
                h = sound(RadioMedium(setup, runner.live_radio(setup, drawn, source.seed, drop), source.seed, drop))
                if setup.settings.external and not h.any():
                    raise RadioError(f"no receiver heard the sounding of drop {drop}; check the gains and the cables")
                writer.append(as_channels(h[None]))
                show(writer.drops, source.drops, f"{writer.drops:,} drops")
        except SimlinkError as error:
            if not writer.drops:
                raise
            writer.complete, stopped = False, error
    if stopped:
        raise stopped


def check_setup(scenario: Scenario, bursts: int) -> list[Finding]:
    """At the point of the sweep that sends the most power. The emulator gets the channel of the first drop."""
    if bursts < 2:
        raise ScenarioError(f"bursts: it takes at least 2 to see whether the antennas hold still, got {bursts}")
    setups = {point: setup for point, setup in enumerate(scenario.radios) if setup}
    if not setups:
        raise ScenarioError("there is no radio to check; add a [radio] table, or --set radio.kind=zmq")
    point = min(setups, key=lambda each: (setups[each].backoff_db, setups[each].noise / setups[each].power))
    setup, source = setups[point], scenario.sources[scenario.source_of_point[point]]
    if setup.settings.kind == "sigmf":
        raise ScenarioError('a check needs a live radio, of kind "zmq" or "emulator", and not files')
    drawn = source.model.draw(source.seed, range(1), source.frame.frequencies)
    with closing(RadioRunner(Path())) as runner:
        return check(setup, runner.live_radio(far_reaching(setup), drawn, source.seed, 0), source.seed, bursts)


def _only_sounder(scenario: Scenario, labels: bool) -> Setup:
    setup = scenario.radios[0]
    if labels:
        raise ScenarioError('with a radio, record without labels first, then label that file as model = "dataset"')
    if setup is None or any(other != setup for other in scenario.radios):
        raise ScenarioError("a dataset holds one sounding a drop, but the sweep changes it; fix those keys with --set")
    if setup.settings.kind == "sigmf" or not setup.settings.sounds:
        raise ScenarioError(
            f"recording needs a live radio that sounds; `simlink run` on files fills {SOUNDED}/ instead"
        )
    return setup
