import ast
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT

import v2x_gym
from v2x_gym._jit import cache

KERNEL_SCRIPT = """
from numba.core import compiler_machinery as machinery
run, passes = machinery.PassManager.run, []
machinery.PassManager.run = lambda *given: passes.append(1) or run(*given)
from v2x_gym.model.equations import upload_energy_j, upload_time_s
print(upload_time_s(3.0, 1.0, 1.0, 1.0, 9.0), upload_energy_j(999.0, 1.0, 1.0, 1.0), bool(passes))
"""
RIGHT = pytest.approx([3 / math.log(2), math.exp(300)])


def start(folder, kernels, before=""):
    environment = os.environ | {
        "V2X_GYM_CACHE": str(kernels),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TMPDIR": str(folder.parent),
    }
    command = [sys.executable, "-c", before + KERNEL_SCRIPT]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    """The kernels' results, and whether the process compiled anything."""
    *results, compiled = process.communicate()[0].split()
    return list(map(float, results)), compiled == "True"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def install(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(v2x_gym.__file__).parent, tmp_path / "install/v2x_gym", ignore=ignored)
    return tmp_path / "install"


def test_processes_that_start_together_agree_and_leave_the_install_alone(install, tmp_path):
    files, kernels = set(install.rglob("*")), tmp_path / "cache"
    for process in [start(install, kernels) for _ in range(3)]:
        assert finish(process)[0] == RIGHT
    assert len(list(kernels.glob("*.kernel"))) == 5  # three parts, two of which Python calls
    assert set(install.rglob("*")) == files


def test_another_install_compiles_only_what_differs(install, tmp_path):
    (tmp_path / "file").touch()
    unusable = tmp_path / "file/cache"  # so the folder for temporary files takes its place
    assert finish(start(install, unusable)) == (RIGHT, True)
    other = shutil.copytree(install, tmp_path / "other")
    equations = other / "v2x_gym/model/equations.py"
    edit(equations, "import math\n", "import math\n\n# lines move\nUNUSED = 1\n")
    assert finish(start(other, unusable)) == (RIGHT, False)
    edit(equations, "= 300.0", "= 200.0")  # a constant
    edit(equations, "math.log1p(snr)", "2 * math.log1p(snr)")  # a callee
    changed = pytest.approx([1.5 / math.log(2), math.exp(200)])
    assert finish(start(other, unusable)) == (changed, True)


@pytest.mark.parametrize("damage", ["cut", "zeros"])
def test_a_damaged_entry_is_compiled_again(install, tmp_path, damage):
    finish(start(install, tmp_path / "cache"))
    for entry in (tmp_path / "cache").glob("*.kernel"):
        data = entry.read_bytes()
        entry.write_bytes(data[:99] if damage == "cut" else data[:600] + bytes(900) + data[1500:])
    outputs = [finish(start(install, tmp_path / "cache")) for _ in range(2)]
    assert outputs == [(RIGHT, True), (RIGHT, False)]


def test_old_entries_are_deleted_and_other_files_are_not(tmp_path, monkeypatch):
    old = ["a.kernel", "a.kernel-lock", "0123456789abcdef/model/f.nbi.crc"]
    kept = ["notes.txt", "tables/t.npz", "0123456789abcde0/mine.txt"]
    for name in [*old, *kept, "recent.kernel", "spare.kernel"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("12345")
    for path in tmp_path.iterdir():
        days = {"recent.kernel": 1, "spare.kernel": 2}.get(path.name, 31)
        os.utime(path, (time.time() - days * 86400,) * 2)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "KEPT_BYTES", 9)
    assert cache.cached("new", lambda: 7) == cache.cached("new", lambda: 8) == 7
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")}
    assert left - {"new.kernel-lock"} == {*kept, "recent.kernel", "new.kernel"}


def test_kernels_compile_plainly_where_numbas_internals_differ(tmp_path):
    differing = "import numba.core.compiler as c; del c.CompileResult._reduce"
    assert finish(start(tmp_path, tmp_path / "cache", differing)) == (RIGHT, True)


def test_an_interrupt_at_any_moment_is_a_keyboard_interrupt():
    episode = v2x_gym.record({"vehicles": 40, "rsus": 5}, seed=1)
    env = gym.make("V2XMECOffload-v0", render_mode="rgb_array").unwrapped

    def work():
        v2x_gym.compare(["analytic", "greedy", "oem"], episode=episode)
        env.reset(seed=0)
        env.step(65)

    work()
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay_s in np.random.default_rng(0).uniform(0.002, 0.06, 60):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay_s, 0.5)  # again, if Python swallows it
                while True:
                    work()
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


INTERRUPTED_SCRIPT = """
import signal, sys, time
from v2x_gym._jit import dispatch
from v2x_gym.model.equations import upload_time_s

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def work():
    Finalized()
    for _ in range(500):
        time.sleep(0.01)
    print("went on")

if sys.argv[1] == "during":
    dispatch.Entry._load = lambda *given: work()
if sys.argv[1] == "at its end":
    dispatch.Entry._load = lambda *given: Finalized()
try:
    upload_time_s(3.0, 1.0, 1.0, 1.0, 9.0)
    work()
except KeyboardInterrupt:
    time.sleep(0.1)  # a second interrupt would arrive here
    print("stopped")
"""


@pytest.mark.parametrize("when", ["during", "at its end", "after"])
def test_an_interrupt_that_a_finalizer_swallows_around_compiling_arrives_once(when):
    restored = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", restored + INTERRUPTED_SCRIPT, when]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (ran.stdout, "KeyboardInterrupt" in ran.stderr) == ("stopped\n", False)


def test_no_kernel_that_python_calls_returns_an_array_or_a_named_tuple():
    """numba builds those with Python code, and crashes if an interrupt arrives there."""
    unsafe, called = set(), set()
    for path in (ROOT / "v2x_gym").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.FunctionDef):
                is_kernel = any(
                    re.search("kernel|inlined", ast.unparse(d)) for d in node.decorator_list
                )
                if not is_kernel:
                    called |= {
                        ast.unparse(c.func) for c in ast.walk(node) if isinstance(c, ast.Call)
                    }
                elif re.search("[A-Z]", ast.unparse(node.returns).replace("None", "")):
                    unsafe.add(node.name)
    assert "measure" in unsafe
    assert unsafe & called == set()
