import subprocess
import sys

import pytest

from simlink.campaign.compiling import is_compiling

WORKER = """
import sys, time
from pathlib import Path
from numba import njit
from numba.core import event
from simlink.campaign.compiling import Outermost, take_turns

@njit(cache=True)
def first(x):
    return x + 1

@njit(cache=True)
def second(x):
    return x + 2

@njit(cache=True)
def shared(x):
    return x + 3

def meet(begins):
    Path(sys.argv[1]).touch()
    while not (Path("first").exists() and Path("second").exists()):
        time.sleep(0.01)

take_turns(".")
with event.install_listener("numba:compile", Outermost(meet)):
    globals()[sys.argv[1]](0)
print(shared(0), len(shared.stats.cache_misses))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="workers take no turns there")
def test_workers_compile_different_kernels_at_once_and_the_same_one_once(tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    commands = ([sys.executable, "worker.py", name] for name in ("first", "second"))
    workers = [subprocess.Popen(each, cwd=tmp_path, stdout=subprocess.PIPE, text=True) for each in commands]
    try:
        assert sorted(worker.communicate(timeout=120)[0] for worker in workers) == ["3 0\n", "3 1\n"]
    finally:
        for worker in workers:
            worker.kill()
    assert not is_compiling(tmp_path)
