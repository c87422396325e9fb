"""With NUMBA_DISABLE_JIT=1, all kernels run as plain Python."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, warnings, gymnasium as gym, numpy as np, v2x_gym
warnings.simplefilter("error", RuntimeWarning)
found = {}
static = {"vehicles": 12, "subtasks": 3, "cycles": [1e7, 7e8], "fading": "rician"}
timed = static | {"system": {"energy_weight": 0, "delay_weight": 10, "max_bits_per_s_hz": 7}}
online = static | {"online": True, "epochs": 3, "epoch_s": 0.1, "task_probability": 0.4}
queue = online | {"waiting": True, "system": {"local_computing": True}, "vehicles": 5}
for name, scenario in {"static": static, "timed": timed, "online": online, "queue": queue}.items():
    older = scenario is not queue
    slow = ("ppo", "rollout", "mappo", "untrained", "priced-learned")
    policies = [p for p in v2x_gym.policy_names() if not p.startswith(slow)]
    policies += ["ppo"] * older
    table = v2x_gym.compare(policies, scenario=scenario, episodes=1)
    found[name] = [table[policy]["cost_j"] for policy in policies]
    for form in ["", "Joint"] + ["Offload", "Options"] * older:
        env = gym.make(f"V2XMEC{form}-v0", scenario=scenario)
        env.action_space.seed(0)
        first, _ = env.reset(seed=1)
        found[name + form] = [*first.tolist(), env.step(env.action_space.sample())[1]]
    envs = gym.make_vec("V2XMEC-v0", 5, scenario=scenario, observation="entities", threads=2)
    envs.reset(seed=0)
    found[name + " batch"] = envs.step(np.zeros(envs.action_space.shape))[1].tolist()
print(json.dumps(found))
"""


def run(script, interpreted, **given):
    environment = os.environ | {"NUMBA_DISABLE_JIT": str(int(interpreted))}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=environment, text=True, **given)


def test_environments_solvers_and_policies_give_the_compiled_results():
    """Actions are float32, and NumPy rounds some of their products sooner than numba does."""
    compiled, interpreted = (json.loads(run(SCRIPT, flag)) for flag in (False, True))
    for name, values in compiled.items():
        assert interpreted[name] == pytest.approx(values, 1e-5, 1e-6), name


def test_a_debugger_stops_in_the_model_and_shows_a_records_fields():
    script = (
        "import pdb, gymnasium as gym; env = gym.make('v2x_gym:V2XMEC-v0'); env.reset(seed=0); "
        "import v2x_gym.model.objective as o; line = o.measure.__wrapped__.__code__.co_firstlineno"
        "; debugger = pdb.Pdb(); debugger.set_break(o.__file__, line + 3); "
        "debugger.run('env.step(env.action_space.sample())')"
    )
    printed = run(script, True, input="continue\np 5 * placement.deadline_s\nquit\n")
    assert "measure()" in printed
    assert "1.0" in printed.split("(Pdb)")[2]
