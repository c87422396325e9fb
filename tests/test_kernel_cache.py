import ast
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT

import v2x_gym

KERNEL_SCRIPT = (
    "from v2x_gym.model.equations import upload_time_s as f; print(f(3.0, 1.0, 1.0, 1.0, 9.0))"
)


def start(folder, cache):
    environment = os.environ | {
        "V2X_GYM_CACHE": str(cache),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TMPDIR": str(folder.parent),
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", KERNEL_SCRIPT], cwd=folder, env=environment, **pipes
    )


@pytest.fixture
def install(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(v2x_gym.__file__).parent, tmp_path / "install/v2x_gym", ignore=ignored)
    return tmp_path / "install"


def test_processes_that_start_together_compile_once_and_leave_the_install_alone(install, tmp_path):
    files = set(install.rglob("*"))
    outputs = [
        process.communicate() for process in [start(install, tmp_path / "cache") for _ in range(3)]
    ]
    assert [float(printed) for printed, _ in outputs] == pytest.approx([3 / 0.693147] * 3)
    assert sum("compiling" in error for _, error in outputs) == 1
    assert set(install.rglob("*")) == files


def test_a_change_in_an_imported_module_is_compiled_anew(install, tmp_path):
    (tmp_path / "file").touch()
    unusable = tmp_path / "file/cache"
    assert ["compiling" in start(install, unusable).communicate()[1] for _ in range(2)] == [
        True,
        False,
    ]
    with (install / "v2x_gym/model/limits.py").open("a") as source:
        source.write("# changed\n")
    assert "compiling" in start(install, unusable).communicate()[1]


@pytest.mark.parametrize(("suffix", "damage"), [("nbc", "cut"), ("nbc", "zeros"), ("nbi", "cut")])
def test_a_damaged_entry_is_compiled_again(install, tmp_path, suffix, damage):
    start(install, tmp_path / "cache").communicate()
    for entry in (tmp_path / "cache").rglob(f"*.{suffix}"):
        data = entry.read_bytes()
        entry.write_bytes(data[:99] if damage == "cut" else data[:600] + bytes(900) + data[1500:])
    outputs = [start(install, tmp_path / "cache").communicate() for _ in range(2)]
    assert [float(printed) for printed, _ in outputs] == pytest.approx([3 / 0.693147] * 2)
    assert ["compiling" in error for _, error in outputs] == [True, False]


def test_kernels_compile_plainly_where_numbas_internals_differ(tmp_path):
    script = "import numba.core.dispatcher as d; del d.Dispatcher.enable_caching; " + KERNEL_SCRIPT
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"V2X_GYM_CACHE": str(tmp_path)}
    )
    assert (float(printed), list(tmp_path.rglob("*.nbi"))) == (pytest.approx(3 / 0.693147), [])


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
