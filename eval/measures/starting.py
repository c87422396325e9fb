"""Time and memory of new processes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from measures.common import Row, python, seconds

FIRST_STEP = """
import gymnasium as gym
env = gym.make("v2x_gym:V2XMEC-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


FIRST_COMPARISON = (
    FIRST_STEP
    + """
import v2x_gym
v2x_gym.compare(["analytic", "greedy"], episodes=5)
"""
)


MEMORY = """
import gymnasium as gym
def resident_mb():
    return next(int(l.split()[1]) for l in open("/proc/self/status") if "VmRSS" in l) / 1024
envs = gym.make_vec("v2x_gym:V2XMEC-v0", 1024)
envs.reset(seed=0)
for steps in (500, 1000):
    for _ in range(steps):
        envs.step(envs.action_space.sample())
    print(resident_mb())
"""


READ_TRACE = """
import sys, time, gymnasium as gym
started = time.monotonic()
gym.make("v2x_gym:V2XMEC-v0", trace=sys.argv[1])
peak_kb = next(int(l.split()[1]) for l in open("/proc/self/status") if "VmHWM" in l)
print(time.monotonic() - started, peak_kb / 1024)
"""


def starting() -> Iterator[Row]:
    early_mb, late_mb = map(float, python("-c", MEMORY).stdout.split())
    figure = f"{late_mb:.0f} MB, {late_mb - early_mb:+.1f} MB over a million steps"
    yield (
        "memory, 1,024 environments",
        figure,
        "under 500 MB, flat",
        late_mb < min(500, early_mb + 5),
    )
    with tempfile.TemporaryDirectory() as cache:
        cold_s, warm_s = (seconds(python, "-c", FIRST_STEP, V2X_GYM_CACHE=cache) for _ in range(2))
    yield "start to first step, the first time", f"{cold_s:.1f} s", "under 30 s", cold_s < 30
    with tempfile.TemporaryDirectory() as cache:
        both_s = seconds(python, "-c", FIRST_COMPARISON, V2X_GYM_CACHE=cache)
    figure = f"{both_s:.1f} s: {both_s / cold_s:.1f} x"
    yield "the same, and then a first comparison", figure, "under 3.2 x", both_s < 3.2 * cold_s
    yield "start to first step, once compiled", f"{warm_s:.2f} s", "under 2 s", warm_s < 2


def reading_traces() -> Iterator[Row]:
    """On SUMO's XML, made up here: 2,000 vehicles on a ring of 4 km."""
    line = (
        '        <vehicle id="flow.{}" x="{:.2f}" y="-1.88" angle="90.00" type="car" '
        'speed="20.00" pos="0.00" lane="hw_0" slope="0.00"/>\n'
    )
    measured = []
    for megabytes in (125, 500):
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "fcd.xml").open("w") as file:
                file.write("<fcd-export>\n")
                for step in range(megabytes * 10**6 // (2000 * len(line))):
                    records = (line.format(k, (2 * k + 4 * step) % 4000) for k in range(2000))
                    file.write(f'<timestep time="{step / 5}">\n{"".join(records)}</timestep>\n')
                file.write("</fcd-export>\n")
            measured.append(list(map(float, python("-c", READ_TRACE, file.name).stdout.split())))
    (small_s, _), (large_s, peak_mb) = measured
    figure = (
        f"{large_s:.0f} s and {peak_mb:.0f} MB; {large_s / small_s:.1f} x the time of a quarter"
    )
    met = large_s < 60 and peak_mb < 1000 and large_s < 5 * small_s
    yield "reading a 500 MB XML trace", figure, "under 60 s and 1 GB, linear", met
