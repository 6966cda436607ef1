"""Everything that the command line does, as Python calls."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from simlink.campaign.extension import prepare_extension
from simlink.campaign.folder import check_folder, run_in_folder
from simlink.campaign.overwriting import replacing
from simlink.campaign.radio_runner import check_setup, needs_runner, recorded_folder
from simlink.campaign.recording import check_target, record_dataset
from simlink.campaign.replay import differing_cases, prepare_replay
from simlink.campaign.sending import sent
from simlink.campaign.workers import WorkerRequest
from simlink.errors import CampaignError, ScenarioError
from simlink.radio import flowgraphs
from simlink.radio.check import Finding
from simlink.report.comparison import Comparison, compare_results
from simlink.report.files import own_folder, write_csv_files
from simlink.report.findings import findings
from simlink.report.sent import SendResult
from simlink.report.summary import Summary, summarise
from simlink.report.sweep import Sweep
from simlink.report.tables import print_summary
from simlink.scenario import ScenarioSource, load_scenario
from simlink.scenario.bundled import bundled_scenarios, first_comment
from simlink.scenario.keys import Overrides
from simlink.scenario.schema import Experiment
from simlink.storage.hdf5 import require_new
from simlink.storage.results import Results, open_results, report_folder, results_path
from simlink.storage.sink import write_error

if TYPE_CHECKING:
    from simlink.report.figures.style import StyleSource

PathName = str | PathLike[str]


def run(
    scenario: ScenarioSource,
    out: PathName | None = None,
    *,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    method_timeout: float | None = None,
    resume: bool = False,
    extend: bool = False,
    overwrite: bool = False,
    report: bool = True,
    quiet: bool = False,
) -> Summary:
    """Run a scenario, and return its `Summary`.

    scenario: a TOML file, the name of a bundled scenario, a dictionary, or what `load_scenario` returns.
    out: a new folder for results.h5, the CSV files and the report. Without it there is no report, and the results last
        as long as the summary.
    overrides: changes to the scenario by dotted key, as `{"link.blocks": 10}` or `["link.blocks=10"]`.
    workers: the number of local processes. The default is one per core, and 1 stays in this process.
    scheduler: the address of a Dask scheduler, in place of local workers.
    method_timeout: seconds after which one call of a method is stopped. With your own method that drop then fails. With
        a built-in method or on a cluster, the run stops.
    resume: continue the unfinished run in `out`.
    extend: add this scenario's further drops, points and designs to the run in `out`.
    overwrite: replace the run in `out`, if simlink wrote everything in that folder.
    report: whether to write report.html and its figures.
    quiet: print neither the progress nor the closing table.

    >>> import simlink
    >>> channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    >>> design = {"name": "ZF", "problem": "miso_downlink", "method": "zf"}
    >>> scenario = {"snr_db": 20, "drops": 2, "channel": channel, "design": [design], "link": {"blocks": 2}}
    >>> (row,) = simlink.run(scenario, "first", workers=1, report=False, quiet=True).rows
    >>> 0 < row["measured_throughput"] < row["optimized_rate"]
    True
    """
    request = WorkerRequest(workers, scheduler, method_timeout)
    if overwrite and (resume or extend):
        raise ScenarioError("overwrite starts again, so it cannot be combined with resume or extend")
    if out is None and (resume or extend):
        raise ScenarioError("resume and extend need out, the folder of the earlier run")
    if out is not None and not overwrite:
        check_folder(Path(out), resume or extend)
    loaded = load_scenario(scenario, overrides)
    if not loaded.cases:
        raise ScenarioError(f"{loaded.name}: there is nothing to run; add a [[design]] table")

    def run_in(folder: Path) -> Summary:
        finish = partial(write_report, folder, page=report and out is not None, quiet=quiet)
        return run_in_folder(loaded, folder, request=request, resume=resume or extend, quiet=quiet, on_results=finish)

    if out is None:
        if needs_runner(loaded):
            raise ScenarioError("radio: a device, files and kept captures need out, a folder for their recordings")
        return _in_temporary_folder(run_in)
    if extend:
        prepare_extension(loaded, Path(out))
    with replacing(Path(out)) if overwrite else nullcontext():
        return run_in(Path(out))


def _in_temporary_folder(run_in: Callable[[Path], Summary]) -> Summary:
    scratch = tempfile.mkdtemp(prefix="simlink-run-")
    try:
        summary = run_in(Path(scratch) / "run")
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    weakref.finalize(summary, shutil.rmtree, scratch, ignore_errors=True)
    return summary


def send(plan: Any, h: Any, *, noise: ArrayLike | None = None, seed: int = 0, **link: Any) -> SendResult:
    """Send a plan over a channel, and return a `SendResult` with what arrived. It uses no workers and no files.

    plan: a `precoders.Plan`, a `Solution`, or bare precoders [tx, users]. For several drops it is a list of those, or
        an array [drop, tx, users].
    h: [users, tx], [users, rx, tx] or [receivers, transmitters, rx, tx], with `y = h x + n` and any surface included.
        For a plan with several subbands, an axis of subcarriers comes in front. For several drops, an axis of drops
        comes first of all. It may also be the problem, which then gives the noise, the surface and the layout of bare
        precoders.
    noise: the power per receive antenna, as one number or [users]. The default is 1.
    seed: for the payloads and the noise.
    link: keys of a scenario's `[link]`, such as `blocks`, `code` or `mcs`.

    >>> import simlink
    >>> result = simlink.send([[1]], [[1]], noise=0.1, blocks=10, modulation="qpsk", code_rate=0.5)
    >>> result.throughput, result.bler
    (1.0, 0.0)
    """
    for key in link.keys() & Experiment.model_fields.keys():
        raise ScenarioError(
            f"send takes keys of [link], not {key}: the plan sets the power; run takes a whole scenario"
        )
    with sent(plan, h, noise, seed, link) as results:
        return SendResult.of(summarise(results))


def compare(
    first: PathName | Summary, second: PathName | Summary, *, designs: Sequence[str] | None = None
) -> Comparison:
    """Compare the throughput of two runs on the same channels, and return a `Comparison`.

    first, second: each is a run's folder, its results.h5, or its summary. The gain is the second minus the first, with
        intervals that are paired by drop.
    designs: two names, of a design in the first run and of one in the second. By default designs with the same name are
        paired. If there are none, all are paired with all.
    """
    if designs is not None and (isinstance(designs, str) or len(designs) != 2):
        raise ScenarioError(f"designs: expected two names, one for each run, got {designs!r:.60}")
    with _opened(first) as one, _opened(second) as other:
        return compare_results(one, other, None if designs is None else (designs[0], designs[1]))


def _opened(results: PathName | Summary) -> AbstractContextManager[Results]:
    return results.results() if isinstance(results, Summary) else open_results(Path(results))


def export(source: PathName, out: PathName) -> Path:
    """Write a .mat file for MATLAB or Octave, and return its path.

    source: a dataset, or a run's folder or results.h5. Of a run it writes the tables, channels and precoders.
    out: the new file.
    """
    # SciPy's MATLAB writer is slow to load.
    from simlink.report.export import export_mat

    export_mat(Path(source), Path(out))
    return Path(out)


def replay(
    results: PathName,
    out: PathName,
    *,
    overrides: Overrides = (),
    optimize: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    method_timeout: float | None = None,
    resume: bool = False,
    report: bool = True,
    quiet: bool = False,
) -> Summary:
    """Send a run's stored plans over its stored channels again, and return the new `Summary`.

    Without any change it checks that the counts are the same, and raises CampaignError if they are not.

    results: the run's folder, or its results.h5.
    out: a new folder for the replay.
    overrides: changes by dotted key, such as `{"link.code": "polar"}`. The same plans then meet another link.
    optimize: solve the designs again, in place of using the stored plans.
    workers, scheduler, method_timeout, resume, report, quiet: as for `run`.

    >>> import simlink
    >>> channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    >>> design = {"name": "ZF", "problem": "miso_downlink", "method": "zf"}
    >>> scenario = {"snr_db": 20, "drops": 2, "channel": channel, "design": [design], "link": {"blocks": 2}}
    >>> first = simlink.run(scenario, "first", workers=1, report=False, quiet=True)
    >>> again = simlink.replay("first", "again", workers=1, report=False, quiet=True)
    >>> again.rows[0]["measured_throughput"] == first.rows[0]["measured_throughput"]
    True
    """
    folder, request = Path(out), WorkerRequest(workers, scheduler, method_timeout)
    check_folder(folder, resume)
    with open_results(Path(results)) as stored:
        if folder.resolve() == stored.path.resolve().parent:
            raise ScenarioError(f"{folder}: a replay needs a folder of its own")
        again = prepare_replay(stored, overrides, optimize)
        summary = run_in_folder(
            again.scenario,
            folder,
            request=request,
            resume=resume,
            quiet=quiet,
            on_results=lambda: write_report(folder, page=report, quiet=quiet),
            given=again.given,
            most_pieces=again.most_pieces,
            origin=again.origin,
            whole=stored.complete,
            draws=again.draws,
            recorded=recorded_folder(again.scenario, stored.path.parent, again.exact),
        )
        if not again.exact:
            return summary
        with open_results(folder) as fresh:
            differing = differing_cases(stored, fresh)
    if differing:
        raise CampaignError(
            f"the replay in {folder} differs from the stored counts in {len(differing)} of {len(stored.cases)} cases; "
            f"another processor or other versions than {stored.versions} can round a marginal block differently"
        )
    if not quiet:
        print("The counts are identical to the stored ones.")
    return summary


def record(
    scenario: ScenarioSource,
    out: PathName,
    *,
    labels: bool = False,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    method_timeout: float | None = None,
    resume: bool = False,
    quiet: bool = False,
) -> Path:
    """Store a scenario's channels as a dataset, and return its path.

    scenario, overrides, workers, scheduler, method_timeout, quiet: as for `run`.
    out: the new HDF5 file.
    labels: also solve each design, and store its solutions.
    resume: continue an unfinished recording of `out`.

    >>> import simlink
    >>> channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    >>> path = simlink.record({"snr_db": 10, "drops": 8, "channel": channel}, "channels.h5", workers=1, quiet=True)
    >>> next(simlink.read_batches(path, batch_size=4))["h"].shape  # [drop, receiver, transmitter, rx, tx]
    (4, 2, 1, 1, 2)
    """
    request = WorkerRequest(workers, scheduler, method_timeout)
    check_target(Path(out), resume)
    loaded = load_scenario(scenario, overrides, solving=labels)
    record_dataset(loaded, Path(out), labels=labels, request=request, resume=resume, quiet=quiet)
    return Path(out)


def write_report(
    results: PathName,
    *,
    page: bool = True,
    style: "StyleSource | Sequence[StyleSource] | None" = None,
    quiet: bool = False,
) -> Summary:
    """Write a stored run's CSV files and report.html again, and return its `Summary`.

    results: the run's folder, or its results.h5. If the file has another name, the output goes into a folder
        `NAME-report` beside it.
    page: whether to write report.html and its figures. An existing page is always written again, so it is never out of
        date.
    style: the style of the figures. `"ieee"` fits one column of a paper: 3.5 inches, 8-point text, legible in
        greyscale. For your own Matplotlib settings give `"matplotlibrc"` (those in force), the name of a Matplotlib
        style, a style file or a dictionary. A list applies several in turn, such as `["ieee", "mine.mplstyle"]`.
    quiet: print no table.
    """
    figure_style = None
    if style:
        from simlink.report.figures.style import style_of  # Matplotlib is slow to load.

        figure_style = style_of(style)
    folder = report_folder(Path(results))
    if folder != results_path(Path(results)).parent:
        own_folder(folder)
    with open_results(Path(results)) as stored:
        summary = summarise(stored)
        write_csv_files(summary, folder)
        if page or (folder / "report.html").exists():
            from simlink.report.page import write_page

            write_page(stored, summary, folder, figure_style)
        found = [] if quiet else findings(Sweep.of(stored, summary))
    # Last, so that a closed pipe costs no file.
    if not quiet:
        print_summary(summary, found)
    return summary


def read_summary(results: PathName) -> Summary:
    """Return the `Summary` of a stored run, without writing anything.

    results: the run's folder, or its results.h5.
    """
    with open_results(Path(results)) as stored:
        return summarise(stored)


def list_scenarios() -> dict[str, str]:
    """Return a description of each bundled scenario, by name."""
    return {name: first_comment(path.read_text("utf-8")) for name, path in bundled_scenarios().items()}


def init(path: PathName = "scenario.toml") -> Path:
    """Write a commented scenario to start from into the new file `path`, and return that path."""
    return _write_new((Path(__file__).parent / "scenario" / "template.toml").read_text("utf-8"), Path(path))


def write_flowgraph(
    path: PathName = "flowgraph.py",
    *,
    device: str | None = None,
    address: str | None = None,
    rx_address: str | None = None,
    frequency_hz: float | None = None,
    tx_gain_db: float | None = None,
    rx_gain_db: float | None = None,
    clock_source: str | None = None,
) -> Path:
    """Write a GNU Radio script for a radio of kind `zmq`, and return its path.

    path: the new file.
    device: `uhd` or `soapy`. Without a device the script simulates a channel, and can simulate a device's faults.
    address: the address of the transmitting device.
    rx_address: the address of the receiving device, if that is another one.
    frequency_hz: the carrier frequency.
    tx_gain_db, rx_gain_db: the gains of the devices.
    clock_source: such as `internal` or `external`.

    The arguments from `address` on become the defaults of the script's options with the same names.
    """
    options = {
        "--address": address,
        "--rx-address": rx_address,
        "--frequency-hz": frequency_hz,
        "--tx-gain-db": tx_gain_db,
        "--rx-gain-db": rx_gain_db,
        "--clock-source": clock_source,
    }
    return _write_new(flowgraphs.script(device, options), Path(path))


def check_radio(scenario: ScenarioSource, *, overrides: Overrides = (), bursts: int = 8) -> list[Finding]:
    """Sound a scenario's radio at the highest power of its sweep, and return a list of findings.

    scenario, overrides: as for `run`.
    bursts: the number of soundings.

    The findings cover the latency, levels, SNR, offsets and the stability of the antennas. Each has `quantity`,
    `values`, `unit` and `advice`. The advice is None if nothing needs to change.
    """
    return check_setup(load_scenario(scenario, overrides), bursts)


def _write_new(text: str, target: Path) -> Path:
    require_new(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise write_error(target, error) from None
    return target
