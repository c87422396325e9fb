"""What the benchmark's measures share."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from v2x_gym._progress import working_clock_s

ROOT = Path(__file__).parent.parent.parent


TEN_TIMES = {"vehicles": 300, "rsu_cpu_hz": [6e11, 1.2e12], "system": {"subchannels": 1000}}


Row = tuple[str, str, str, bool]
"""What was measured, the figure, the target, and whether it is met."""


def seconds(call: Callable[..., object], *arguments: object, **keywords: object) -> float:
    started = working_clock_s()
    call(*arguments, **keywords)
    return working_clock_s() - started


def python(*arguments: str, **variables: str) -> subprocess.CompletedProcess:
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | variables,
        check=True,
        capture_output=True,
        text=True,
    )
