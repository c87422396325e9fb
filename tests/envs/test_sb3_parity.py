"""`v2x_gym.make_vec_env` against stable-baselines3's own vector of single environments."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

import v2x_gym
from v2x_gym.scenarios.seeds import TRAINING, seed_block

pytestmark = pytest.mark.filterwarnings("ignore:The environment is already wrapped")

OPTIONS = {"env_id": "V2XMECOptions-v0", "pending_rows": 8}
VIEWS = {
    "flat": {},
    "entities": {"observation": "entities"},
    "options": OPTIONS | {"action": "discrete"},
    "scaled-options": OPTIONS | {"observation": "scaled-options"},
    "truncated": {"observation": "entities", "max_episode_steps": 4},
}
WRAPPERS = {
    "bare": lambda envs: envs,
    "normalised": VecNormalize,
    "stacked": lambda envs: VecFrameStack(envs, 3),
    "monitored": lambda envs: VecMonitor(envs, info_keywords=("energy_j", "tier")),
    "all": lambda envs: VecFrameStack(VecNormalize(VecMonitor(envs)), 2),
}


def both(env_id="V2XMEC-v0", **arguments):
    theirs = DummyVecEnv([lambda: Monitor(gym.make(env_id, **arguments))] * 3)
    theirs.seed(seed_block(TRAINING, 0, 1)[0])
    return v2x_gym.make_vec_env(3, seed=0, env_id=env_id, **arguments), theirs


def actions_for(envs):
    return np.array([envs.action_space.sample() for _ in range(envs.num_envs)])


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("view", VIEWS)
def test_every_step_is_the_same_behind_each_wrapper(view, wrapper):
    ours, theirs = map(WRAPPERS[wrapper], both(**VIEWS[view]))
    np.testing.assert_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    steps = [(ours.step(a), theirs.step(a)) for a in (actions_for(ours) for _ in range(25))]
    for our_step, their_step in steps:  # compared afterwards, so that a shared buffer shows
        np.testing.assert_equal(our_step[:3], their_step[:3])
        for our_info, their_info in zip(our_step[3], their_step[3], strict=True):
            assert our_info.keys() == their_info.keys()
            our_episode, their_episode = (i.pop("episode", {}) for i in (our_info, their_info))
            np.testing.assert_equal(dict(our_info), their_info)
            assert our_episode.keys() >= their_episode.keys()
            for key in their_episode.keys() - {"t"}:
                assert our_episode[key] == pytest.approx(their_episode[key], abs=1e-6)
    assert sum(step[2].sum() for step, _ in steps) > 5


class Idle:
    def predict(self, observation, **_):
        return np.zeros((3, 13), np.float32), None


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_evaluate_policy_gives_the_unscaled_return(wrapper):
    ours, theirs = (evaluate_policy(Idle(), WRAPPERS[wrapper](envs), 12) for envs in both())
    assert ours == pytest.approx(theirs, abs=1e-5)
    assert ours == pytest.approx(evaluate_policy(Idle(), both()[1], 12), abs=1e-5)


class Curriculum(BaseCallback):
    def __init__(self):
        super().__init__()
        self.energies_j = []

    def _on_step(self):
        self.energies_j += [info["energy_j"] for info in self.locals["infos"]]
        if self.n_calls == 10:
            self.training_env.set_attr("scenario", {"vehicles": 40})
        return True


@pytest.mark.parametrize("view", ["flat", "options"])
def test_callbacks_see_the_same_training(view):
    seen = []
    for envs, held_out in zip(both(**VIEWS[view]), both(**VIEWS[view]), strict=True):
        set_random_seed(0)
        model = PPO("MlpPolicy", VecNormalize(envs), n_steps=32, batch_size=96, n_epochs=1)
        own, scoring = Curriculum(), EvalCallback(VecNormalize(held_out), eval_freq=32, verbose=0)
        model.learn(96, [own, scoring])
        lengths = [episode["l"] for episode in model.ep_info_buffer]
        seen.append([*own.energies_j, scoring.last_mean_reward, *lengths])
    assert seen[0] == pytest.approx(seen[1], abs=1e-5)


def test_an_ended_episode_reports_its_energy_and_only_then_is_its_info_true():
    envs, energies_j = v2x_gym.make_vec_env(1, seed=0), []
    envs.reset()
    while not (info := envs.step(np.zeros((1, 13)))[3][0]):
        energies_j.append(info["energy_j"])
    assert len(energies_j) == info["episode"]["l"] - 1 > 0
    assert info["episode"]["energy_j"] == pytest.approx(sum(energies_j) + info["energy_j"])


def test_attributes_and_methods_answer_for_the_chosen_copies():
    ours, theirs = both(**VIEWS["options"])
    for envs in (ours, theirs):
        with pytest.raises((gym.error.ResetNeeded, RuntimeError), match="reset"):
            envs.step(np.zeros(3, int))
        envs.reset()
    for name in ("action_names", "observation_space", "render_mode", "scenario"):
        assert ours.get_attr(name, [0, -1]) == theirs.get_attr(name, [0, -1])
    np.testing.assert_equal(*(e.env_method("action_masks", indices=1) for e in (ours, theirs)))
    assert not ours.has_attr("colour")
    assert ours.env_is_wrapped(Monitor) == theirs.env_is_wrapped(Monitor)


def test_a_batch_says_what_draws():
    assert v2x_gym.make_vec_env(2, render_mode=None).render_mode is None
    with pytest.raises(v2x_gym.InputError, match=r"env_util\.make_vec_env"):
        v2x_gym.make_vec_env(2, render_mode="rgb_array")
    with pytest.raises(v2x_gym.InputError, match='vectorization_mode="sync"'):
        gym.make_vec("V2XMEC-v0", 2, render_mode="rgb_array")
