import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Permissions do not bind root, so the child refuses writes itself, in the calls that Python audits.
CHILD = """
import os, sys
def refuse(event, arguments):
    writing = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writing and isinstance(arguments[0], str | os.PathLike) and not str(arguments[0]).startswith(sys.argv[1]):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
os.access = lambda path, mode, **_: not mode & os.W_OK
import simlink.phy.crc
from simlink.cli import app
app(["list"])
"""


@pytest.mark.parametrize("temporary_folder", [True, False])
def test_it_starts_with_no_writable_cache(tmp_path, temporary_folder):
    allowed = str(tmp_path) if temporary_folder else "nowhere"
    environment = os.environ | {"TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", CHILD, allowed], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "wmmse" in done.stdout
    assert [folder.stat().st_mode & 0o777 for folder in tmp_path.iterdir()] == [0o700] * temporary_folder
