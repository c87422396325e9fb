"""The seeded episodes of 0.3.0, step by step in each environment, and each policy's cost in them.

If a test here fails, the change needs a new argument, id or name. Do not record the files again.
"""

import json
import zlib
from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT

import v2x_gym

SAVED = ROOT / "tests/saved"
SEED, STEPS, COPIES = 2024, 40, 3
SCENARIOS = {
    "short online": {"preset": "online", "epochs": 8, "task_probability": 0.2},
    "short queue": {"preset": "queue", "epochs": 12, "vehicles": 16, "task_probability": 0.15},
}
"""These are busy, so that resources run out and episodes end within a few steps."""


def blockage(traffic, rng):
    traffic.v2i_fading[:, ::3] *= 0.01
    traffic.cycles *= 1.2


def with_fee(tasks):
    return tasks.cost_j + 2e-10 * tasks.rsu_cycles + tasks.wait_s


def actions(step, *shape):
    """Varied ones, of which only a few drop the task."""
    chosen = 0.92 * np.sin(step + 1.7 * np.arange(np.prod(shape))).reshape(shape)
    if shape[-1] in (45, 49):  # scores, of which the first is the drop's, and then offsets
        chosen[..., 0] = 2 * chosen[..., 0].clip(0) - 0.9
        chosen[..., -5:] *= 0.8
    return chosen


def steps_of(env, observation):
    for step in range(STEPS):
        seen, reward, ended, cut, info = env.step(actions(step, *env.action_space.shape))
        yield [observation, seen], reward, info | {"terminated": ended, "truncated": cut}
        observation = env.reset()[0] if np.ndim(ended) == 0 and ended else seen


def single(name="V2XMEC-v0", **arguments):
    env = gym.make(name, **arguments)
    return env.observation_space, env.action_space, steps_of(env, env.reset(seed=SEED)[0])


def forked(**arguments):
    env = gym.make("V2XMEC-v0", **arguments)
    env.reset(seed=SEED)
    for step in range(5):
        env.step(actions(step, *env.action_space.shape))
    fork = env.unwrapped.fork(1)
    return fork.observation_space, fork.action_space, steps_of(fork, fork.observe())


def batch(name="V2XMEC-v0", **arguments):
    envs = gym.make_vec(name, COPIES, **arguments)
    return envs.observation_space, envs.action_space, steps_of(envs, envs.reset(seed=SEED)[0])


def by_key(infos):
    merged = defaultdict(list)
    for info in infos:
        for key, value in info.items():
            merged[key].append(value)
    return merged


def sb3(**arguments):
    envs = v2x_gym.make_vec_env(COPIES, **arguments)
    envs.seed(SEED)
    envs.reset()

    def steps():
        for step in range(STEPS):
            seen, rewards, ended, infos = envs.step(actions(step, COPIES, *envs.action_space.shape))
            merged = by_key(infos)
            merged["episode"] = [[own["r"], own["l"]] for own in merged["episode"]]
            yield seen, rewards, merged | {"terminated": ended}

    return envs.observation_space, envs.action_space, steps()


def team(**arguments):
    env = v2x_gym.parallel_env(**arguments)
    env.reset(seed=SEED)
    first, agents = env.agents[0], list(env.agents)

    def steps():
        for step in range(STEPS // 2):
            chosen = actions(step, len(agents), *env.action_space(first).shape)
            seen, rewards, ended, _, infos = env.step(dict(zip(agents, chosen, strict=True)))
            yield [seen, env.state()], rewards, by_key(infos.values()) | {"terminated": ended}
            if not env.agents:
                env.reset()

    return env.observation_space(first), env.action_space(first), steps()


CANDIDATES, JOINT = {"action": "candidates"}, {"name": "V2XMECJoint-v0"}
OPTIONS = {"name": "V2XMECOptions-v0"}
STATIC = ("highway", "congested", "paper", "3gpp", "delay", "nr-v2x", "local")
PLAYED = [
    *((single, name, CANDIDATES) for name in (*STATIC, "online", "queue", *SCENARIOS)),
    *((batch, name, CANDIDATES) for name in ("highway", *SCENARIOS)),
    (batch, "local", CANDIDATES | {"autoreset_mode": "SameStep", "numeric_info": True}),
    (batch, "queue", CANDIDATES | {"max_episode_steps": 15}),
    *((sb3, name, CANDIDATES) for name in ("highway", *SCENARIOS)),
    *((single, name, {}) for name in ("local", "queue", "short queue")),
    *((single, name, {"observation": "entities"}) for name in ("local", "short queue")),
    *((play, name, {}) for play in (batch, sb3, team) for name in ("local", "short queue")),
    *((single, name, JOINT) for name in ("local", "queue", "short online")),
    (team, "short queue", {"request_slots": 3, "numeric_info": True, "shared_reward": True}),
    (batch, "short online", OPTIONS),
    (batch, "short online", OPTIONS | {"action": "prices"}),
    *((forked, name, CANDIDATES) for name in SCENARIOS),
    (single, "short queue", CANDIDATES | {"traffic": blockage, "cost": with_fee}),
]
CASES = {
    ", ".join(
        [play.__name__, scenario]
        + [f"{key}={getattr(value, '__name__', value)}" for key, value in arguments.items()]
    ): (play, arguments | {"scenario": SCENARIOS.get(scenario, scenario)})
    for play, scenario, arguments in PLAYED
}


def leaves(data):
    if isinstance(data, dict):
        data = [data[key] for key in sorted(data)]
    if isinstance(data, list):
        return [leaf for part in data for leaf in leaves(part)]
    return np.ravel(data).tolist()


def digest(data):
    """A checksum of text, or a sum of numbers that also changes if two of them swap places."""
    values = leaves(data)
    if any(isinstance(value, str) for value in values):
        return f"{zlib.crc32(' '.join(str(value or '') for value in values).encode()):08x}"
    return float(np.array(values, float) @ (2 + np.cos(np.arange(len(values)))))


def transitions(case):
    play, arguments = CASES[case]
    *spaces, steps = play(**arguments)
    observations, rewards, infos = [], [], []
    for observation, reward, info in steps:
        observations.append(digest(observation))
        rewards.append(digest(reward))
        infos.append(info)
    return {
        "spaces": [repr(space) for space in spaces],
        "observations": observations,
        "rewards": rewards,
        "infos": {key: digest(own) for key, own in by_key(infos).items() if "final" not in key},
    }


def results(policy, scenario, episodes):
    scenario = SCENARIOS.get(scenario, scenario)
    settings = {"scenario": scenario, "episodes": episodes, "seed": 7, "trust_pickle": True}
    return v2x_gym.compare({"it": policy}, reference="it", **settings).results["it"]


TRANSITIONS = json.loads((SAVED / "transitions-0.3.0.json").read_text())
COSTS_J = json.loads((SAVED / "policy-costs-0.3.0.json").read_text())


@pytest.mark.parametrize("case", TRANSITIONS)
def test_observations_rewards_and_infos_never_change(case):
    released, now = TRANSITIONS[case], transitions(case)
    assert now["spaces"] == released["spaces"]
    assert now["rewards"] == pytest.approx(released["rewards"], rel=1e-5, abs=1e-7)
    # The release rounded each placement to a float32 action. That shows where an RSU is nearly
    # full, and in the energy of an upload that is far too fast.
    assert now["observations"] == pytest.approx(released["observations"], rel=1e-6, abs=3e-4)
    for key, value in released["infos"].items():
        expected = value if isinstance(value, str) else pytest.approx(value, 1e-4)
        assert now["infos"][key] == expected, key


@pytest.mark.parametrize("policy", [name for name in COSTS_J if name != "hindsight"])
def test_a_policy_costs_what_it_did_with_local_computing_and_online_too(policy):
    """Networks compute in float32, whose last digits differ between processors."""
    tolerance = 1e-3 if policy.startswith("ppo") else 3e-4 if policy == "optimal" else 1e-6
    for scenario, released_j in COSTS_J[policy].items():
        now_j = results(policy, scenario, len(released_j))["cost_j"]
        assert now_j == pytest.approx(np.array(released_j), tolerance), scenario


@pytest.mark.parametrize("scenario", COSTS_J.get("hindsight", ()))
def test_hindsight_is_as_good_as_it_was_and_agrees_with_its_released_bound(scenario):
    """Its search follows the linear solver's choice among ties, so it may end elsewhere."""
    cost_j, bound_j = np.array(COSTS_J["hindsight"][scenario]).T
    now = results("hindsight", scenario, len(cost_j))
    assert (bound_j * (1 - 1e-6) <= now["cost_j"]).all()
    assert (now["lower_bound_j"] <= cost_j * (1 + 1e-6)).all()
    assert now["cost_j"] == pytest.approx(cost_j, 0.01)
    assert now["lower_bound_j"] == pytest.approx(bound_j, 0.01)
