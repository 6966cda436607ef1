"""The commands. Each is a thin call of the Python function of the same purpose."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

import simlink
from simlink.cli.files import import_command, inspect_command
from simlink.cli.radio import flowgraph_command, radio_app
from simlink.errors import CampaignError, RadioError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled scenario.")]
Results = Annotated[Path, typer.Argument(metavar="RESULTS", help="A run's folder, or its results.h5.")]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the results.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key. May be repeated.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="The time limit per call of a method.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the unfinished work in --out.")]
Report = Annotated[bool, typer.Option(help="Make report.html and its figures.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print errors only.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from simlink.storage.versions import package_versions

        typer.echo(f"simlink {package_versions()['simlink']}")
        raise typer.Exit


@app.callback()
def _simlink(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Precoders on a real 5G link: optimised against measured throughput."""


@contextmanager
def _keeping(out: Path, checkpoint: Path | None, quiet: bool) -> Iterator[None]:
    """Say where the work is, however it ends. checkpoint: the folder that may hold one."""

    def resumable() -> bool:
        return checkpoint is not None and (checkpoint / "checkpoint.sqlite").exists()

    def kept() -> str:
        place = out if out.exists() else checkpoint
        return f"What was finished is in {place}{'; add --resume to go on' * resumable()}."

    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {kept()}" if out.exists() or resumable() else "Interrupted.", err=True)
        raise typer.Exit(130) from None
    except (CampaignError, RadioError):
        if resumable():
            typer.echo(kept(), err=True)
        raise
    if not quiet:
        typer.echo(f"Wrote {out / 'report.html' if (out / 'report.html').exists() else out}")


@app.command()
def run(
    scenario: Scenario,
    out: Folder,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    method_timeout: Timeout = None,
    resume: Resume = False,
    extend: Annotated[bool, typer.Option("--extend", help="Add drops, points or designs to a finished run.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a folder that simlink made.")] = False,
    report: Report = True,
    quiet: Quiet = False,
) -> None:
    """Optimise, send and count; write results.h5, results.csv and report.html."""
    with _keeping(out, out, quiet):
        simlink.run(
            scenario,
            out,
            overrides=overrides or (),
            workers=workers,
            scheduler=scheduler,
            method_timeout=method_timeout,
            resume=resume,
            extend=extend,
            overwrite=overwrite,
            report=report,
            quiet=quiet,
        )


@app.command()
def replay(
    results: Results,
    out: Folder,
    overrides: Set = None,
    optimize: Annotated[bool, typer.Option("--optimize", help="Also solve the designs again.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    method_timeout: Timeout = None,
    resume: Resume = False,
    report: Report = True,
    quiet: Quiet = False,
) -> None:
    """Send a run's stored plans over its stored channels again, and check that the counts are the same."""
    with _keeping(out, out, quiet):
        simlink.replay(
            results,
            out,
            overrides=overrides or (),
            optimize=optimize,
            workers=workers,
            scheduler=scheduler,
            method_timeout=method_timeout,
            resume=resume,
            report=report,
            quiet=quiet,
        )


@app.command()
def record(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The new dataset.")],
    labels: Annotated[bool, typer.Option("--labels", help="Add each design's optimised precoders.")] = False,
    overrides: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    method_timeout: Timeout = None,
    resume: Resume = False,
    quiet: Quiet = False,
) -> None:
    """Store a scenario's channels as a dataset."""
    from simlink.campaign.recording import checkpoint_folder

    with _keeping(out, checkpoint_folder(out), quiet):
        simlink.record(
            scenario,
            out,
            labels=labels,
            overrides=overrides or (),
            workers=workers,
            scheduler=scheduler,
            method_timeout=method_timeout,
            resume=resume,
            quiet=quiet,
        )


@app.command()
def report(
    results: Results,
    style: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The figures' style: ieee for a paper's column, matplotlibrc for your settings, or a Matplotlib "
            "style or .mplstyle file. May be repeated.",
        ),
    ] = None,
) -> None:
    """Make the CSV files and report.html again from results.h5."""
    from simlink.storage.results import report_folder

    with _keeping(report_folder(results), None, quiet=False):
        simlink.write_report(results, style=style)


@app.command()
def compare(
    first: Results,
    second: Results,
    designs: Annotated[
        tuple[str, str] | None, typer.Option(metavar="NAME NAME", help="One design of each run.")
    ] = None,
) -> None:
    """Show how much more the second run delivers than the first on the same channels, with paired intervals."""
    typer.echo(simlink.compare(first, second, designs=designs))


@app.command()
def export(
    source: Annotated[Path, typer.Argument(help="A dataset, a run's folder or its results.h5.")],
    out: Annotated[Path, typer.Option(metavar="FILE.mat", help="The new file.")],
) -> None:
    """Write a dataset or a run as a .mat file for MATLAB or Octave."""
    typer.echo(f"Wrote {simlink.export(source, out)}")


app.command("import")(import_command)
app.command("inspect")(inspect_command)


@app.command("list")
def list_command() -> None:
    """Show the bundled scenarios, the methods and the channel models."""
    import precoders
    from simlink.channels import MODELS

    sections = {"Scenarios": simlink.list_scenarios()}
    for name, family in sorted(precoders.families().items()):
        sections[f"Methods of {name}"] = {key: entry.summary for key, entry in precoders.methods(family).items()}
    sections["Channel models"] = {name: (model.__doc__ or "").partition("\n")[0] for name, model in MODELS.items()}
    for title, entries in sections.items():
        typer.echo(title)
        for name, text in entries.items():
            typer.echo(fill(text, 110, initial_indent=f"  {name:<25} ", subsequent_indent=" " * 28))
        typer.echo()


app.command("flowgraph")(flowgraph_command)
app.add_typer(radio_app, name="radio")


@app.command()
def init(path: Annotated[Path, typer.Argument(help="The new file.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to start from."""
    typer.echo(f"Wrote {simlink.init(path)}. Run it with: simlink run {shlex.quote(str(path))} --out results/first")
