"""A loaded policy that is copied with its environment goes on as the original does."""

import copy
import pickle
import sys

import gymnasium as gym
import pytest
from helpers import ROOT, SHORT_ONLINE
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import v2x_gym
from v2x_gym.policies.adapters.users_code import _import_file


def rewards(env, policy, seen, steps=3):
    found = []
    for _ in range(steps):
        seen, reward, ended, _, _ = env.step(policy.predict(seen)[0])
        seen = env.reset(seed=1)[0] if ended else seen
        found.append(reward)
    return found


def check_copies(given, env):
    policy = v2x_gym.load_policy(given, env, trust_pickle=True)
    seen = env.step(policy.predict(env.reset(seed=0)[0])[0])[0]
    copied = copy.deepcopy((env, policy))
    twice = pickle.loads(pickle.dumps(copied))
    wanted = rewards(env, policy, seen)
    assert rewards(*copied, seen) == wanted
    assert rewards(*twice, seen) == wanted


@pytest.mark.parametrize("name", v2x_gym.policy_names())
def test_each_named_policy_is_copied(name):
    online = name in ("hindsight", "priced", "rollout") or "online" in name
    check_copies(name, gym.make("V2XMEC-v0", scenario=SHORT_ONLINE if online else "highway"))


class Dropper:
    def plan(self, problem):
        return problem.allocate([v2x_gym.Choice(own.id, "miss") for own in problem.requests])


def test_a_planner_is_copied():
    check_copies(Dropper(), gym.make("V2XMEC-v0"))


def test_a_model_is_copied_with_its_statistics_and_without_its_log(tmp_path):
    envs = VecNormalize(v2x_gym.make_vec_env(2, seed=0))
    model = PPO("MlpPolicy", envs, lambda left: left, 32, n_epochs=1, verbose=1, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "vecnormalize.pkl")
    for given in (model, tmp_path / "model.zip"):
        check_copies(given, gym.make("V2XMEC-v0"))


def test_a_pickled_agent_opens_where_its_file_was_never_imported():
    env = gym.make("V2XMEC-v0")
    policy, seen = v2x_gym.load_policy(ROOT / "agents/template.py", env), env.reset(seed=0)[0]
    saved = pickle.dumps((env, policy))
    del sys.modules[type(policy._askers[0].agent).__module__]
    _import_file.cache_clear()
    assert rewards(*pickle.loads(saved), seen) == rewards(env, policy, seen)
