"""Instances and small tools that several test files use."""

import json
from pathlib import Path

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

import v2x_gym

ROOT = Path(__file__).parent.parent
CASES = ["congested", "highway", "mixed", "one_pair", "paper_constants", "tiny_tight"]
CASES += ["delay", "delay_only", "rate_limit"]
SHORT_ONLINE = {"preset": "online", "epochs": 10, "task_probability": 0.2}
SHORT_QUEUE = {"preset": "queue", "epochs": 10, "vehicles": 16, "task_probability": 0.15}
SHORT_ROAD = {"preset": "road-queue", "epochs": 10}


def case(name):
    """The path of a reference episode, and what is expected in each of its epochs."""
    expected = json.loads((ROOT / f"tests/cases/{name}.expected.json").read_text())
    return ROOT / f"tests/cases/{name}.json", expected["epochs"]


def online_case(name):
    """The path of an online reference episode, and what is expected of the whole."""
    path = ROOT / f"tests/cases/online_{name}.json"
    return path, json.loads(path.with_suffix(".expected.json").read_text())


def vehicle(name, x_m, cpu_hz, task=None, **more):
    entry = {"id": name, "x_m": x_m, "y_m": 0, "speed_mps": 15, "cpu_hz": cpu_hz, "kappa": 1e-29}
    if task:
        entry["task"] = {"deadline_s": 0.2, "input_bits": task[0], "cycles": task[1]}
    return entry | more


def episode_of(*vehicles, rsus=(9e10, 7e10), **system):
    servers = [{"cpu_hz": cpu_hz, "kappa": 1.5e-29} for cpu_hz in rsus]
    return {"system": system, "epochs": [{"rsus": servers, "vehicles": list(vehicles)}]}


def small_episode(**system):
    """Two requests, and a van that can help either."""
    task = ([9e6, 2e6, 5e6], [1e8, 5e8, 4e8])
    cars = vehicle("car", 40, 4e9, task), vehicle("cab", 80, 3e9, task)
    return episode_of(vehicle("van", 60, 9e9), *cars, **system)


def random_episode(seed, vehicles=8, subtasks=5, rsus=3, rsu_hz=(8e9, 6e10), subchannels=(1, 40)):
    """One epoch in which every setting varies: weights, directions, caps, bases and lengths."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(subchannels[0], subchannels[1] + 1))
    system = {
        "subchannels": count,
        "subchannel_hz": rng.uniform(3e7, 1e8) / count,
        "rate_log_base": ["e", 2][rng.integers(2)],
        "max_tx_power_w": [None, 0.2, 2.0][rng.integers(3)],
        "max_helpers": int(rng.integers(1, 5)),
        "wired_s_per_bit": 10 ** rng.uniform(-9.5, -8),
        "wired_j_per_bit": 10 ** rng.uniform(-11, -8),
    }

    def device(low_hz, high_hz):
        kappa, weight = rng.uniform(1e-29, 2e-29), rng.uniform(0.5, 2)
        return {"cpu_hz": rng.uniform(low_hz, high_hz), "kappa": kappa, "weight": weight}

    listed = []
    for index in range(vehicles):
        entry = {"id": f"v{index}", "y_m": rng.uniform(0, 12), "v2i_fading": rng.exponential()}
        entry["x_m"] = rng.choice([rng.uniform(-5, 205), rng.uniform(199, 200)], p=[0.85, 0.15])
        entry["speed_mps"] = rng.choice([0, 1, 1, -1]) * rng.uniform(10, 30)
        if rng.random() < 0.6:
            length = int(rng.integers(1, subtasks + 1))
            entry["task"] = {
                "deadline_s": rng.uniform(0.12, 0.3),
                "input_bits": rng.uniform(5e5, 1e7, length).tolist(),
                "cycles": (rng.uniform(3e8, 1.8e9, length) / length).tolist(),
            }
            entry["v2v_fading"] = {f"v{other}": rng.exponential() for other in range(vehicles)}
        listed.append(entry | (device(1e9, 5e9) if "task" in entry else device(4e9, 1.2e10)))
    servers = [device(*rsu_hz) for _ in range(rng.integers(1, rsus + 1))]
    return {"system": system, "epochs": [{"rsus": servers, "vehicles": listed}]}


def with_random_objective(data, seed):
    """Half of the seeds keep the paper's objective and radio."""
    rng, system = np.random.default_rng([seed, 1]), data["system"]
    if seed % 2:
        system["delay_weight"] = rng.choice([0, 1, 1]) * rng.uniform(0.1, 30)
        free = system["delay_weight"] and system["max_tx_power_w"] and rng.random() < 0.4
        system["energy_weight"] = 0 if free else rng.uniform(0.05, 2)
        system["max_bits_per_s_hz"] = rng.uniform(2, 12) if rng.random() < 0.6 else None
    return data


def with_random_road(data, seed):
    """Cells that overlap or leave gaps, and mostly a cloud, results and priorities."""
    rng, system, [epoch] = np.random.default_rng([seed, 2]), data["system"], data["epochs"]
    middles_m = np.sort(rng.uniform(0, 200, rng.integers(1, 4)))
    system["cells"] = [
        {
            "rsu": int(rng.integers(len(epoch["rsus"]))),
            "antenna_m": [x_m, -5, 10],
            "span_m": np.clip(x_m + rng.uniform(30, 120, 2) * [-1, 1], 0, 200).tolist(),
            "subchannels": int(rng.integers(1, system["subchannels"] + 1)),
        }
        for x_m in middles_m
    ]
    system |= {"handover_s": rng.uniform(0, 0.04), "local_computing": bool(rng.integers(2))}
    if rng.random() < 0.75:
        system["cloud"] = {"cpu_hz": 4e10, "cost_per_cycle": 10 ** rng.uniform(-10.5, -9)}
        system["cloud"] |= {"latency_s": rng.uniform(0, 0.05), "s_per_bit": 2e-9, "j_per_bit": 1e-8}
    for listed in epoch["vehicles"]:
        listed["v2i_fading"] = rng.exponential(size=len(middles_m)).tolist()
        if "task" in listed:
            listed["task"] |= {
                "result_bits": rng.choice([0, 1e6, 5e6]),
                "priority": rng.choice([0.5, 1, 3]),
            }
    return data


@st.composite
def episodes(draw, local=False, road=False, **sizes):
    """Random episodes that have a request."""
    seed = draw(st.integers(0, 10**6))
    data = with_random_objective(random_episode(seed, **sizes), seed)
    data = with_random_road(data, seed) if road else data
    if local:
        data["system"]["local_computing"] = True
        for listed in data["epochs"][0]["vehicles"]:
            listed["cpu_hz"] *= 1.7 if "task" in listed else 0.8
    try:
        return v2x_gym.load_episode(data)
    except v2x_gym.InputError:
        return assume(False)


def wild_action(env, rng):
    """Corners, zeros and everything between, and seldom a drop."""
    size = env.action_space.shape[0]
    action = np.where(rng.random(size) < 0.5, rng.integers(-1, 2, size), rng.uniform(-1, 1, size))
    action[0] = action[0] if rng.random() < 0.2 else 0
    return action.astype(np.float32)


def play(env, choose, seed=0):
    """Play an episode, and return the steps as (observation, reward, info)."""
    observation, _ = env.reset(seed=seed)
    steps, ended = [], False
    while not ended:
        observation, reward, ended, truncated, info = env.step(choose(observation))
        assert not truncated
        steps.append((observation, reward, info))
    return steps


def cost_through_step(env, policy, seed=0):
    loaded = v2x_gym.load_policy(policy, env)
    steps = play(env, lambda observation: loaded.predict(observation)[0], seed)
    return sum(info["cost_j"] for _, _, info in steps)


class Zero:
    """Takes one observation at a time, and counts the episode's steps in its state."""

    def __init__(self):
        self.longest = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert observation.shape == (133,)
        self.longest = max(self.longest, state or 0)
        return np.zeros(13), (state or 0) + 1


def helpers_of(problem, request):
    """The vehicles on a request's paths."""
    vehicle = problem.vehicles[request]
    return problem.paths["helper"][request, vehicle["first_helper"] :][: vehicle["helpers"]]
