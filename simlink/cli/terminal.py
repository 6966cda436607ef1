"""Prints text that may come from a file."""

import typer

from simlink.errors import visible


def echo(text: str) -> None:
    typer.echo(visible(text))
