import numpy as np
import typer
from typer.testing import CliRunner

from simlink.cli.files import import_command, inspect_command

app = typer.Typer()
app.command("import")(import_command)
app.command("inspect")(inspect_command)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


def test_list_import_and_inspect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", H=np.full((3, 2, 7), 10j), G=np.ones((4, 3), complex), R=np.ones((4, 2), complex))
    assert "H: (3, 2, 7) complex" in run("import a.npz")
    surface = "--to-surface G --to-surface-axes element,tx --from-surface R --from-surface-axes element,user"
    assert "conjugated" in run(f"import a.npz --out a.h5 --variable H --axes tx,user,drop --conjugate {surface}")
    summary = run("inspect a.h5")
    for fact in "[drop 7, receiver 2, transmitter 1, rx_antenna 1, tx_antenna 3]", "elements 4", "20.0, 20.0 dB":
        assert fact in summary
