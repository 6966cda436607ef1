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
from simlink.report.findings import findings
from simlink.report.sent import SendResult
from simlink.report.summary import Summary, summarise
from simlink.report.sweep import Sweep
from simlink.report.tables import own_folder, print_summary, write_csv_files
from simlink.scenario import ScenarioSource, load_scenario
from simlink.scenario.bundled import bundled_scenarios, first_comment
from simlink.scenario.keys import Overrides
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
    """Run a scenario into a new folder: results.h5, the CSV files and, with `report`, report.html and its figures.

    scenario: a TOML file, the name of a bundled one, or a dictionary. overrides: values by dotted key.
    out: without it there is no report, and the results last as long as the summary that is returned.
    workers: local processes, by default one a core. scheduler: the address of a Dask scheduler instead.
    method_timeout: seconds after which one call of a method is stopped. With your own method that drop then fails.
    resume: go on with the run in that folder. extend: add this scenario's further drops, points and designs to it.
    overwrite: replace it, if simlink wrote all that it holds. quiet: print neither progress nor the closing table.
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
    """Send a plan over a channel and count what arrives, in this process and without files.

    >>> result = send([[1]], [[1]], noise=0.1, blocks=10, modulation="qpsk", code_rate=0.5)
    >>> result.throughput, result.bler
    (1.0, 0.0)

    plan: a `precoders.Plan`, a `Solution`, or bare precoders [tx, users]. Or a list of plans, one for each drop.
    h: [users, tx], [users, rx, tx] or [receivers, transmitters, rx, tx], with `y = h x + n` and any surface in it.
        The subcarriers come first for a plan of several subbands, and the drops before them for a list of plans.
        Or the problem itself, which brings its noise, its surface and its layout of bare precoders.
    noise: the power at each receive antenna, as one number or [users]. By default 1.
    seed: keys the payloads and the noise. link: keys of a scenario's `[link]`, such as `blocks`, `code` or `mcs`.
    """
    with sent(plan, h, noise, seed, link) as results:
        return SendResult.of(summarise(results))


def compare(
    first: PathName | Summary, second: PathName | Summary, *, designs: Sequence[str] | None = None
) -> Comparison:
    """How much more the second run delivers than the first on the same channels, with intervals paired by drop.

    first, second: each a run's folder, its results.h5, or its summary.
    designs: the name of one in the first run and of one in the second. By default those of the same name are paired,
        or all with all if there are none.
    """
    if designs is not None and (isinstance(designs, str) or len(designs) != 2):
        raise ScenarioError(f"designs: expected two names, one for each run, got {designs!r:.60}")
    with _opened(first) as one, _opened(second) as other:
        return compare_results(one, other, None if designs is None else (designs[0], designs[1]))


def _opened(results: PathName | Summary) -> AbstractContextManager[Results]:
    return results.results() if isinstance(results, Summary) else open_results(Path(results))


def export(source: PathName, out: PathName) -> Path:
    """Write a dataset, or a run's tables, channels and precoders, as a new .mat file for MATLAB or Octave."""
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
    """Send a run's stored plans over its stored channels again, and check that the counts are the same.

    With `overrides` of the link the same plans meet another link. With `optimize` the designs are solved again.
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
    """Store a scenario's channels as a dataset; with `labels`, also each design's solutions.

    resume: go on with an unfinished recording of that file. The other arguments are those of `run`.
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
    """Make the CSV files and report.html again from a run's folder or its results.h5, and return its tables.

    Those of a file with another name go into a folder `NAME-report` beside it.

    page: make report.html and its figures. A page that exists is made again in any case, so it is never stale.
    style: of the figures. `"ieee"` fits one column of a paper: 3.5 inches, 8-point text, legible in greyscale.
        Your own Matplotlib settings are `"matplotlibrc"` for those in force, the name of one of its styles, a style
        file or a dictionary. A list applies several in turn, such as `["ieee", "mine.mplstyle"]`.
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
    """The tables of a stored run, without writing anything."""
    with open_results(Path(results)) as stored:
        return summarise(stored)


def list_scenarios() -> dict[str, str]:
    """What each bundled scenario shows, by name."""
    return {name: first_comment(path.read_text("utf-8")) for name, path in bundled_scenarios().items()}


def init(path: PathName = "scenario.toml") -> Path:
    """Write a commented scenario to start from."""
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

    device: `uhd` or `soapy`. Without one the script plays a channel, and can play a device's faults.
    The others become the defaults of the script's options of the same names. address: of the transmitting device.
    rx_address: of the receiving one, if it is another. clock_source: such as `internal` or `external`.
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
    """Sound a scenario's radio `bursts` times, at the highest power of its sweep.

    Returns latency, levels, SNR, offsets and the antennas' stability. Each has `quantity`, `values`, `unit` and
    `advice`, which is None when nothing needs to change.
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
