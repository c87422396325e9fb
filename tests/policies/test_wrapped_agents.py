"""An agent behind wrappers costs in `compare` what it costs in the environment of its training."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import Zero
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import v2x_gym

FEW = {"episodes": 4, "reference": "random"}


def trained(env, algorithm=PPO):
    """A model whose actions depend strongly on what it sees."""
    model = algorithm("MlpPolicy", env, n_steps=128, n_epochs=1, seed=0).learn(128)
    with torch.no_grad():
        model.policy.action_net.weight *= 50
    return model


def true_costs_j(model, envs, compared):
    """Played by stable-baselines3's own wrappers, with frozen statistics."""
    costs_j = []
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    for episode in compared.episodes:
        envs.seed(episode["seed"])
        observations, done, cost_j = envs.reset(), False, 0.0
        while not done:
            masked = isinstance(model, MaskablePPO)
            masks = {"action_masks": np.array(envs.env_method("action_masks"))} if masked else {}
            action, _ = model.predict(observations, deterministic=True, **masks)
            observations, _, [done], [info] = envs.step(action)
            cost_j += info["cost_j"]
        costs_j.append(cost_j)
    return pytest.approx(costs_j, 1e-5)


def costs_j(compared):
    return compared.results["mine"]["cost_j"]


def vec(name="V2XMEC-v0", wrap=lambda env: env, **view):
    return DummyVecEnv([lambda: wrap(gym.make(name, **view))])


@pytest.mark.parametrize(
    ("algorithm", "name"), [(PPO, "V2XMEC-v0"), (MaskablePPO, "V2XMECOffload-v0")]
)
def test_a_models_own_statistics_are_applied_and_stay_frozen(algorithm, name):
    envs = VecNormalize(vec(name))
    model, count = trained(envs, algorithm), envs.obs_rms.count
    compared = v2x_gym.compare({"mine": model}, **FEW)
    assert (envs.obs_rms.count, envs.training) == (count, True)
    assert costs_j(compared) == true_costs_j(model, envs, compared)


@pytest.mark.parametrize(
    ("model_file", "statistics_file"),
    [
        ("V2XMEC-v0.zip", "V2XMEC-v0/vecnormalize.pkl"),
        ("best_model.zip", "V2XMEC-v0/vecnormalize.pkl"),
        ("rl_model_128_steps.zip", "rl_model_vecnormalize_128_steps.pkl"),
        ("model.zip", "vec_normalize.pkl"),
    ],
)
def test_statistics_beside_a_zip_are_loaded_and_missed(tmp_path, model_file, statistics_file):
    envs = VecNormalize(vec())
    model, policies = trained(envs), {"mine": tmp_path / model_file}
    model.save(tmp_path / model_file)
    (tmp_path / "V2XMEC-v0").mkdir()
    (tmp_path / "V2XMEC-v0/config.yml").write_text("normalize: true\n")
    with pytest.raises(v2x_gym.InputError, match="trained on normalised observations"):
        v2x_gym.compare(policies, trust_pickle=True, **FEW)
    envs.save(tmp_path / statistics_file)
    compared = v2x_gym.compare(policies, trust_pickle=True, **FEW)
    assert costs_j(compared) == true_costs_j(model, envs, compared)


def test_a_zoo_model_warns_only_if_its_wrapper_is_not_given(tmp_path):
    trained(vec()).save(tmp_path / "V2XMEC-v0.zip")
    (tmp_path / "V2XMEC-v0").mkdir()
    (tmp_path / "V2XMEC-v0/config.yml").write_text("env_wrapper: my.Wrapper\n")
    policies, options = {"mine": tmp_path / "V2XMEC-v0.zip"}, FEW | {"trust_pickle": True}
    with pytest.warns(v2x_gym.InputWarning, match="names an env_wrapper"):
        v2x_gym.compare(policies, **options)
    with warnings.catch_warnings(action="error", category=v2x_gym.InputWarning):
        v2x_gym.compare(policies, wrappers={"mine": gym.Wrapper}, **options)


def test_load_policy_normalises_once():
    envs = VecNormalize(v2x_gym.make_vec_env(1, seed=0))
    model, env = trained(envs), gym.make("V2XMEC-v0")
    raw = env.reset(seed=0)[0]
    wanted = model.predict(envs.normalize_obs(raw), deterministic=True)[0]
    assert v2x_gym.load_policy(model, env).predict(raw)[0] == pytest.approx(wanted)
    assert v2x_gym.load_policy(model, envs).predict(envs.normalize_obs(raw))[0] == pytest.approx(
        wanted
    )


def stack(env):
    return wrappers.FrameStackObservation(env, 3)


def vec_stack(env):
    return VecFrameStack(DummyVecEnv([lambda: env]), 3)


@pytest.mark.parametrize(
    ("make", "wrap"),
    [
        (lambda: vec(wrap=stack), stack),
        (lambda: VecNormalize(vec(wrap=stack)), stack),
        (lambda: VecFrameStack(vec(action="candidates"), 3), vec_stack),
        (lambda: VecFrameStack(VecNormalize(vec()), 3), vec_stack),
        (lambda: VecNormalize(VecFrameStack(vec("V2XMECOffload-v0"), 3)), vec_stack),
    ],
)
def test_stacked_frames_play_with_their_wrapper_and_are_told_so_without(make, wrap):
    envs = make()
    model = trained(envs)
    compared = v2x_gym.compare({"mine": model}, wrappers={"mine": wrap}, **FEW)
    assert costs_j(compared) == true_costs_j(model, envs, compared)
    with pytest.raises(v2x_gym.InputError, match=r"observation has the size .* cause is wrappers"):
        v2x_gym.compare({"mine": model}, **FEW)


def test_a_zip_of_stacked_frames_plays_with_its_saved_statistics(tmp_path):
    envs = VecFrameStack(VecNormalize(vec()), 3)
    model = trained(envs)
    model.save(tmp_path / "model.zip")
    (tmp_path / "model").mkdir()
    envs.venv.save(tmp_path / "model/vecnormalize.pkl")
    given = {"wrappers": {"mine": vec_stack}, "trust_pickle": True}
    compared = v2x_gym.compare({"mine": tmp_path / "model.zip"}, **given, **FEW)
    assert costs_j(compared) == true_costs_j(model, envs, compared)


AGENT = """
import gymnasium as gym, numpy as np

class Half:
    action_space = gym.spaces.Box(0, 1, (13,))
    def predict(self, observation, deterministic):
        return np.full(13, 0.5, np.float32), None

def make_policy(env):
    return Half()
"""
WRAP = """
def wrap(env):
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    return gym.wrappers.TransformReward(env, lambda reward: 0)
"""


def test_a_rescaled_action_needs_its_wrapper_and_its_cost_is_the_simulators(tmp_path):
    (tmp_path / "bare.py").write_text(AGENT)
    (tmp_path / "wrapped.py").write_text(AGENT + WRAP)
    with pytest.raises(
        v2x_gym.InputError, match=r"lie in \[0, 1\], but here in \[-1, 1\].* wrappers"
    ):
        v2x_gym.compare(tmp_path / "bare.py", **FEW)
    compared = v2x_gym.compare({"mine": tmp_path / "wrapped.py", "zero": Zero()}, **FEW)
    assert costs_j(compared).tolist() == compared.results["zero"]["cost_j"].tolist()
    assert compared["mine"]["observes"] == "flat, wrapped"
    with pytest.raises(v2x_gym.InputError, match="it defines wrap"):
        v2x_gym.load_policy(tmp_path / "wrapped.py", gym.make("V2XMEC-v0"))


class OwnSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=1)


@pytest.mark.parametrize(
    "wrap", [OwnSeed, wrappers.Autoreset, lambda env: wrappers.TimeLimit(env, 1)]
)
def test_no_wrapper_changes_which_requests_are_scored(wrap):
    compared = v2x_gym.compare({"mine": Zero(), "zero": Zero()}, wrappers={"mine": wrap}, **FEW)
    assert costs_j(compared).tolist() == compared.results["zero"]["cost_j"].tolist()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"mien": stack}, "did you mean 'mine'"),
        ({"mine": lambda env: gym.make("V2XMEC-v0")}, "must return the environment that it gets"),
        ({"mine": lambda env: wrappers.Autoreset(wrappers.TimeLimit(env, 1))}, "in the middle"),
        ({"random": stack}, "reads the simulator's state"),
    ],
)
def test_wrappers_that_would_give_a_wrong_score_are_refused(given, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.compare({"mine": Zero()}, wrappers=given, **FEW)


def test_wrappers_that_may_give_a_wrong_score_are_pointed_out():
    model = trained(vec(wrap=lambda env: wrappers.TransformObservation(env, np.negative, None)))
    with pytest.warns(v2x_gym.InputWarning, match="trained behind TransformObservation"):
        v2x_gym.compare({"mine": model}, **FEW)
    with pytest.warns(v2x_gym.InputWarning, match="still learning its statistics"):
        v2x_gym.compare({"mine": Zero()}, wrappers={"mine": wrappers.NormalizeObservation}, **FEW)
