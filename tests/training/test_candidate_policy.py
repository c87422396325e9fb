import runpy
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import ROOT
from sb3_contrib import ARS, TQC, TRPO, RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import v2x_gym


def small_ppo(scenario="highway", **policy):
    envs = v2x_gym.make_vec_env(16, action="candidates", scenario=scenario)
    sizes = {"n_steps": 8, "batch_size": 64, "n_epochs": 1}
    return PPO(v2x_gym.CandidatePolicy, envs, policy_kwargs=policy, seed=0, **sizes)


def observations(scenario="highway", count=32):
    envs = gym.make_vec("V2XMEC-v0", count, action="candidates", scenario=scenario)
    return torch.from_numpy(envs.reset(seed=0)[0])


def test_it_learns_saves_loads_and_plays_another_scenario(tmp_path):
    model = small_ppo("queue", width=8)
    before = model.policy.network.heads.weight.clone()
    model.learn(256).save(tmp_path / "model.zip")
    assert not torch.equal(before, model.policy.network.heads.weight)
    policies = {"own": model, "loaded": PPO.load(tmp_path / "model.zip")}
    played = v2x_gym.compare(policies, scenario="paper", episodes=3)
    assert played["own"]["cost_j"] == played["loaded"]["cost_j"]
    assert played["own"]["observes"] == "candidates"


def test_it_starts_from_the_weights_of_a_run(tmp_path):
    run = v2x_gym.train(tmp_path / "run", scenario="local", steps=1, width=8, progress=False)
    played = v2x_gym.compare({"run": run, "own": small_ppo(weights=run)}, episodes=3)
    assert played["own"]["cost_j"] == pytest.approx(played["run"]["cost_j"], rel=1e-4)


def test_other_weights_and_other_spaces_are_refused():
    with pytest.raises(v2x_gym.InputError, match="ppo is a structured network"):
        v2x_gym.CandidateNetwork(weights="ppo")
    with pytest.raises(v2x_gym.InputError, match='action="candidates"'):
        PPO(v2x_gym.CandidatePolicy, gym.make("V2XMEC-v0"))


def test_any_observation_in_the_space_gives_a_valid_action():
    env, network = gym.make("V2XMEC-v0", action="candidates"), v2x_gym.CandidateNetwork(8)
    space = env.observation_space
    space.seed(0)
    rows = np.stack([space.low, space.high, 0 * space.low, *(space.sample() for _ in range(20))])
    actions, *figures = network(torch.from_numpy(rows))
    assert all(action in env.action_space for action in actions.detach().numpy())
    assert all(figure.isfinite().all() for figure in figures)


def test_a_drawn_action_is_judged_as_it_was_drawn():
    envs = gym.make_vec("V2XMEC-v0", 32, action="candidates", scenario="local")
    seen, network = torch.from_numpy(envs.reset(seed=0)[0]), v2x_gym.CandidateNetwork(8)
    actions, log_probs, _, _ = network(seen)
    assert torch.allclose(network(seen, actions)[1], log_probs)


def test_normalised_observations_are_refused_and_normalised_rewards_are_not():
    def learn(**settings):
        envs = VecNormalize(v2x_gym.make_vec_env(4, action="candidates", seed=0), **settings)
        return A2C(v2x_gym.CandidatePolicy, envs, policy_kwargs={"width": 8}, seed=0).learn(40)

    assert learn(norm_obs=False).num_timesteps == 40
    with pytest.raises(v2x_gym.InputError, match="norm_obs=False"):
        learn()


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
        lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.TransformObservation(env, lambda seen: 2 * seen, None),
        lambda env: wrappers.TransformObservation(env, np.tanh, None),
    ],
)
def test_the_network_refuses_rescaled_observations(wrap):
    seen = wrap(gym.make("V2XMEC-v0", action="candidates")).reset(seed=0)[0]
    with pytest.raises(v2x_gym.InputError, match="norm_obs=False"):
        v2x_gym.CandidateNetwork(8).act(torch.from_numpy(seen)[None])


def test_mild_noise_changes_few_choices():
    network, seen = v2x_gym.CandidateNetwork(weights="ppo-general-2"), observations(count=256)
    seen[0] = 0  # as after an episode's last request
    noise = 0.01 * torch.randn(seen.shape, generator=torch.Generator().manual_seed(0))
    clean, noisy = (network.act(rows)[:, :-5].argmax(1) for rows in (seen, seen + noise))
    assert (clean == noisy).float().mean() > 0.8
    assert network.act(seen + 10 * noise).isfinite().all()


class Deployed(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("how", ["trace", "export"])
def test_a_recorded_graph_acts_as_the_policy_on_other_observations(how):
    deployed = Deployed(small_ppo(weights="ppo-general-2").policy)
    example, seen = observations(count=2), torch.cat([observations("paper"), observations("queue")])
    if how == "trace":
        graph = torch.jit.trace(deployed, example, check_trace=False)
    else:
        graph = torch.export.export(deployed, (example.repeat(32, 1),)).module()
    torch.testing.assert_close(graph(seen), deployed(seen), atol=1e-4, rtol=1e-4)


def test_a_zip_loads_without_the_folder_that_it_began_from(tmp_path):
    run = shutil.copytree(ROOT / "v2x_gym/policies/weights/ppo-general-2", tmp_path / "run")
    model, seen = small_ppo(weights=run, width=8).learn(128), observations().numpy()
    model.save(tmp_path / "model.zip")
    shutil.rmtree(run)
    loaded = PPO.load(tmp_path / "model.zip", model.get_env())
    actions = [own.predict(seen, deterministic=True)[0] for own in (model, loaded)]
    assert np.array_equal(*actions)
    assert loaded.learn(128).num_timesteps == 128
    with pytest.raises(v2x_gym.InputError, match="no network"):
        small_ppo(weights=run)


def test_a_saved_policy_keeps_its_settings(tmp_path):
    optimizer = {"optimizer_class": torch.optim.SGD, "optimizer_kwargs": {"momentum": 0.5}}
    policy, seen = small_ppo(width=8, in_penalties=False, **optimizer).policy, observations()
    policy.save(tmp_path / "policy.pt")
    loaded = v2x_gym.CandidatePolicy.load(tmp_path / "policy.pt")
    assert torch.equal(loaded.predict_values(seen), policy.predict_values(seen))
    assert type(loaded.optimizer) is torch.optim.SGD
    assert loaded.optimizer.defaults["momentum"] == 0.5


def test_double_precision_gives_the_same_answers():
    network, seen = v2x_gym.CandidateNetwork(8), observations()
    actions = network.act(seen)
    assert torch.equal(network.act(seen.double()), actions)
    assert torch.equal(network(seen.double(), actions.double())[1], network(seen, actions)[1])


SMALL, OURS = {"buffer_size": 8}, v2x_gym.CandidatePolicy


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda envs: SAC(OURS, envs, **SMALL), "not with SAC. Use PPO"),
        (lambda envs: TD3(OURS, envs, **SMALL), "not with TD3"),
        (lambda envs: TQC(OURS, envs, **SMALL), "not with TQC"),
        (lambda envs: TRPO(OURS, envs), "not with TRPO"),
        (lambda envs: ARS(OURS, envs), "not with ARS"),
        (lambda envs: RecurrentPPO(OURS, envs), "not with RecurrentPPO"),
        (lambda envs: PPO(OURS, envs, use_sde=True), "leave use_sde out"),
        (lambda envs: PPO(OURS, envs, policy_kwargs={"net_arch": [8]}), "no net_arch.* width"),
        (lambda envs: PPO(OURS, envs, policy_kwargs={"width": [8, 8]}), "width: expected a whole"),
        (lambda envs: PPO(OURS, envs).policy.get_distribution(None), "evaluate_actions"),
        (lambda envs: PPO(OURS, VecFrameStack(envs, 2)), "Remove the wrapper.* VecFrameStack"),
        (lambda envs: v2x_gym.CandidateNetwork(8)(observations().repeat(1, 2)), "frame stacking"),
    ],
)
def test_what_it_cannot_do_is_refused_with_what_to_do(use, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        use(v2x_gym.make_vec_env(2, action="candidates"))


def test_rescaled_actions_are_pointed_out():
    env = gym.make("V2XMEC-v0", action="candidates")
    with pytest.warns(v2x_gym.InputWarning, match="from -1 to 1"):
        PPO(OURS, wrappers.RescaleAction(env, np.float32(0), np.float32(1)))


def test_the_example_of_an_own_algorithm_runs(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", "--steps", "1", "--episodes", "2"])
    runpy.run_path(str(ROOT / "examples/own_algorithm.py"))
    assert "candidates" in capsys.readouterr().out
