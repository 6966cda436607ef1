"""The commands for a radio."""

from math import isnan
from pathlib import Path
from typing import Annotated

import typer

import simlink
from simlink.cli.terminal import echo

radio_app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Try a radio before a run.")


def flowgraph_command(
    path: Annotated[Path, typer.Argument(help="The new file.")] = Path("flowgraph.py"),
    device: Annotated[str | None, typer.Option(metavar="uhd|soapy", help="Default: play a channel instead.")] = None,
    address: Annotated[str | None, typer.Option(help="The transmitting device, such as serial=31A2B3C.")] = None,
    rx_address: Annotated[str | None, typer.Option(help="The receiving device, if it is another.")] = None,
    frequency_hz: Annotated[float | None, typer.Option("--frequency-hz", "--frequency", help="The carrier.")] = None,
    tx_gain_db: Annotated[float | None, typer.Option("--tx-gain-db", "--tx-gain", help="Default: 0.")] = None,
    rx_gain_db: Annotated[float | None, typer.Option("--rx-gain-db", "--rx-gain", help="Default: 30.")] = None,
    clock_source: Annotated[str | None, typer.Option(help="Such as internal, external or gpsdo.")] = None,
) -> None:
    """Write a GNU Radio script for a ZeroMQ radio. The script takes these options too, and more."""
    written = simlink.write_flowgraph(
        path,
        device=device,
        address=address,
        rx_address=rx_address,
        frequency_hz=frequency_hz,
        tx_gain_db=tx_gain_db,
        rx_gain_db=rx_gain_db,
        clock_source=clock_source,
    )
    echo(f"Wrote {written}. Start it with the Python that has GNU Radio.")


@radio_app.command()
def check(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled one.")],
    overrides: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key.")] = None,
    bursts: Annotated[int, typer.Option(metavar="N", help="How many soundings to send.")] = 8,
) -> None:
    """Measure the set-up for each user, and say what to change. Exits with 1 if a user heard nothing."""
    findings = simlink.check_radio(scenario, overrides=overrides or (), bursts=bursts)
    for finding in findings:
        echo(str(finding))
    if any(isnan(value) for finding in findings if finding.quantity == "latency" for value in finding.values):
        raise typer.Exit(1)
