import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import v2x_gym

KERNEL_SCRIPT = (
    "from v2x_gym.model.equations import upload_time_s as f; print(f(3.0, 1.0, 1.0, 1.0))"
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
