"""One observation is decided in a kernel, with the actions of torch."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import cost_through_step
from stable_baselines3 import PPO

import v2x_gym
from v2x_gym.policies.neural.quick_candidates import QuickCandidates

FEW = {"episodes": 3, "reference": "random"}


def model_of(policy=v2x_gym.CandidatePolicy, algorithm=PPO, **settings):
    env = gym.make("V2XMEC-v0", action="candidates")
    return algorithm(policy, env, n_steps=64, policy_kwargs=settings, seed=0)


@pytest.mark.parametrize("scenario", ["highway", "paper", "congested", "queue"])
@pytest.mark.parametrize("settings", [{"weights": "ppo-general-2"}, {"width": 5}], ids=str)
def test_the_kernel_gives_the_actions_of_predict(scenario, settings):
    model = model_of(**settings)
    network = model.policy.network
    if "width" in settings:  # so that every layer counts, and some requests are dropped
        with torch.no_grad():
            network.claim.weight *= 100
            network.heads.weight *= 100
            network.heads.bias[0] = 3.5
    arrays = {name: own.numpy() for name, own in model.policy.state_dict().items()}
    quick = QuickCandidates(arrays, network.heads.in_features, Path())
    envs = v2x_gym.make_vec_env(8, action="candidates", scenario=scenario, seed=0)
    seen = envs.reset()
    for _ in range(12):
        wanted = model.predict(seen, deterministic=True)[0]
        np.testing.assert_allclose([quick.decide(row) for row in seen], wanted, atol=1e-4)
        seen = envs.step(wanted)[0]


def test_the_kernel_leaves_unusual_observations_to_torch():
    policy = model_of(width=8).policy
    arrays = {name: own.numpy() for name, own in policy.state_dict().items()}
    quick = QuickCandidates(arrays, 8, Path())
    seen = gym.make("V2XMEC-v0", action="candidates").reset(seed=0)[0]
    for unusual in (0 * seen, seen + 0.01, seen[1:], seen[None], [np.nan, *seen[1:]]):
        assert quick.decide(unusual) is None


def test_a_model_a_zip_and_a_run_folder_are_compared_without_torchs_pass(tmp_path, monkeypatch):
    model = model_of(weights="ppo-general-2")
    model.save(tmp_path / "model.zip")
    policies = {"model": model, "zip": tmp_path / "model.zip", "run": "ppo-general-2"}
    with monkeypatch.context() as patch:
        patch.delattr(v2x_gym.CandidateNetwork, "_heads")
        compared = v2x_gym.compare(policies, trust_pickle=True, **FEW)
    for name in policies:
        assert compared.results[name]["cost_j"] == costs_through_predict(model, compared)


def costs_through_predict(model, compared):
    env = gym.make("V2XMEC-v0", action="candidates")
    costs_j = [cost_through_step(env, model, episode["seed"]) for episode in compared.episodes]
    return pytest.approx(costs_j, 1e-4)


def drop(observation, *_, **__):
    return torch.zeros(*observation.shape[:-1], 45)


class DroppingPolicy(v2x_gym.CandidatePolicy):
    _predict = staticmethod(drop)


class DroppingPPO(PPO):
    def predict(self, observation, **_):
        return drop(observation).numpy(), None


def patched():
    model = model_of(width=8)
    model.policy.network.act = drop
    return model


def hooked():
    model = model_of(width=8)
    model.policy.network.heads.register_forward_hook(lambda _, __, heads: heads + 100)
    return model


@pytest.mark.parametrize(
    "make",
    [lambda: model_of(DroppingPolicy), lambda: model_of(algorithm=DroppingPPO), patched, hooked],
)
def test_a_changed_model_is_asked_through_its_own_predict(make):
    assert v2x_gym.compare({"own": make()}, **FEW)["own"]["miss_rate"] == 1


def test_a_loaded_model_follows_its_weights_as_they_change():
    model, env = model_of(width=8), gym.make("V2XMEC-v0", action="candidates")
    loaded, seen = v2x_gym.load_policy(model, env), env.reset(seed=0)[0]
    assert loaded.predict(seen)[0][0] == 0
    with torch.no_grad():
        model.policy.network.heads.bias[0] = 100
    assert loaded.predict(seen)[0][0] == 1


@pytest.mark.parametrize("make", [model_of, lambda: "ppo-general-2"])
def test_rescaled_observations_are_refused_in_a_comparison(make):
    def halve(env):
        return gym.wrappers.TransformObservation(env, lambda seen: seen / 2, None)

    with pytest.raises(v2x_gym.InputError, match="norm_obs=False"):
        v2x_gym.compare({"own": make()}, wrappers={"own": halve}, **FEW)
