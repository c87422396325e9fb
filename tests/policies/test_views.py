"""Every view of `V2XMEC-v0` reaches every kind of agent."""

import gymnasium as gym
import pytest
from helpers import cost_through_step
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import v2x_gym
from v2x_gym.views.registry import ACTIONS

FEW = {"episodes": 2, "reference": "random"}
AGENT = """
import gymnasium as gym

class Fixed:
    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.action_space.seed(0)
        self.action = self.action_space.sample()

    def predict(self, observation, deterministic=True):
        assert observation.shape == self.observation_space.shape
        return self.action, None

make_policy = Fixed
"""
WRAP = "wrap = lambda env: gym.wrappers.FrameStackObservation(env, 2)\n"
NAMES = {}
exec(AGENT + WRAP, NAMES)
Fixed, stack = NAMES["Fixed"], NAMES["wrap"]


def agent_file(folder, lines):
    (folder / "agent.py").write_text(AGENT + lines)
    return folder / "agent.py"


@pytest.mark.parametrize("action", ACTIONS)
def test_files_and_objects_play_in_their_view_with_and_without_wrappers(tmp_path, action):
    env = gym.make("V2XMEC-v0", action=action)
    path = agent_file(tmp_path, f"ACTION = {action!r}\n{WRAP}")
    policies = {"file": path, "object": Fixed(env), "stacked": Fixed(stack(env))}
    compared = v2x_gym.compare(policies, wrappers={"stacked": stack}, **FEW)
    seeds = [episode["seed"] for episode in compared.episodes]
    costs_j = [cost_through_step(env, Fixed(env), seed) for seed in seeds]
    for name in policies:
        assert compared.results[name]["cost_j"] == pytest.approx(costs_j, 1e-5)
    wrapped = stack(env)
    loaded = v2x_gym.load_policy(path, wrapped)
    assert cost_through_step(wrapped, loaded, seeds[0]) == pytest.approx(costs_j[0])
    solved = v2x_gym.solve(v2x_gym.record(seed=seeds[0]), path)
    assert solved.cost_j == pytest.approx(costs_j[0], 1e-5)


@pytest.mark.parametrize(
    "lines",
    [
        'OBSERVATION = "candidates"',
        'make_policy = lambda _: Fixed(gym.make("V2XMEC-v0", action="candidates"))',
        WRAP + 'make_policy = lambda _: Fixed(wrap(gym.make("V2XMEC-v0", action="candidates")))',
    ],
)
def test_a_file_that_does_not_name_its_action_is_told_what_to_write(tmp_path, lines):
    with pytest.raises(v2x_gym.InputError, match='ACTION = "candidates"'):
        v2x_gym.compare(agent_file(tmp_path, lines), **FEW)


def test_a_files_own_constant_action_is_no_view(tmp_path):
    compared = v2x_gym.compare({"a": agent_file(tmp_path, "ACTION = [0.0] * 13")}, **FEW)
    assert compared["a"]["observes"] == "flat"


def test_load_policy_names_the_view_that_an_agent_needs(tmp_path):
    model = Fixed(gym.make("V2XMEC-v0", action="candidates"))
    for agent in (model, agent_file(tmp_path, 'ACTION = "candidates"')):
        with pytest.raises(v2x_gym.InputError, match='action="candidates"'):
            v2x_gym.load_policy(agent, gym.make("V2XMEC-v0"))


@pytest.mark.parametrize("action", ["candidates", "discrete", "vehicles"])
def test_a_zip_plays_with_the_statistics_beside_it_and_is_refused_without(tmp_path, action):
    envs = VecNormalize(
        v2x_gym.vehicle_vec_env(1, "highway", agents=32, seed=0)
        if action == "vehicles"
        else v2x_gym.make_vec_env(8, action=action, seed=0)
    )
    small = {"n_steps": 8, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}, "seed": 0}
    model = PPO("MlpPolicy", envs, **small).learn(1)
    model.save(tmp_path / "model.zip")
    policies = {"live": model, "saved": tmp_path / "model.zip"}
    with pytest.raises(v2x_gym.InputError, match="its statistics are not here"):
        v2x_gym.compare(policies, trust_pickle=True, **FEW)
    envs.save(tmp_path / "vecnormalize.pkl")
    compared = v2x_gym.compare(policies, trust_pickle=True, **FEW)
    assert compared["saved"]["cost_j"] == compared["live"]["cost_j"]
