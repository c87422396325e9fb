import gymnasium as gym
import pytest
from helpers import ROOT, Zero, cost_through_step
from stable_baselines3 import PPO

import v2x_gym


def test_a_state_is_carried_through_an_episode_and_no_further():
    agent = Zero()
    results = v2x_gym.compare(agent, episodes=10, reference="enm").results["Zero"]
    assert agent.longest == results["requests"].max() - 1


@pytest.mark.parametrize(
    ("form", "network"), [("flat", "MlpPolicy"), ("entities", "MultiInputPolicy")]
)
def test_a_model_costs_the_same_in_a_batch_as_alone(form, network):
    env = gym.make("V2XMEC-v0", observation=form)
    model = PPO(network, env, n_steps=64, seed=0).learn(64)
    compared = v2x_gym.compare({"model": model}, episodes=3, reference="enm")
    alone = [cost_through_step(env, model, episode["seed"]) for episode in compared.episodes]
    assert compared.results["model"]["cost_j"] == pytest.approx(alone, 1e-4)


def test_a_model_of_other_sizes_is_told_which():
    model = PPO("MlpPolicy", gym.make("V2XMEC-v0"))
    with pytest.raises(
        v2x_gym.InputError, match=r"'mine': its observation .*133.*137.* 9 subtasks"
    ):
        v2x_gym.compare({"mine": model}, scenario={"subtasks": 9}, episodes=1)


def test_a_policy_loaded_for_another_environment_is_compared_on_the_right_episodes():
    loaded = v2x_gym.load_policy("enm", gym.make("V2XMEC-v0", scenario="paper"))
    assert v2x_gym.compare({"loaded": loaded}, episodes=4, reference="enm")["loaded"]["ratio"] == 1


@pytest.mark.parametrize("name", ["template", "greedy_prices"])
def test_each_example_agent_beats_the_zero_action(name):
    compared = v2x_gym.compare(
        {"agent": ROOT / f"agents/{name}.py"}, episodes=100, seed=5, reference="enm"
    )
    zero = v2x_gym.compare(Zero(), episodes=100, seed=5, reference="enm")
    assert compared["agent"]["cost_j"] < zero["Zero"]["cost_j"]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = 1", "must define make_policy"),
        ("def make_policy(env):\n    return 1 / 0", "line 2: ZeroDivisionError"),
        ("def make_policy(env):\n    return 1", "an object with predict"),
        ("def (", "SyntaxError"),
        ("import sys\nsys.exit(0)", "line 2: SystemExit"),
        (
            "class A:\n    plan = lambda self, problem: None\nmake_policy = lambda env: A()",
            "a list of decisions",
        ),
        (
            "class A:\n    def predict(self, o, deterministic):\n        return o\n"
            "make_policy = lambda env: A()",
            r"must return \(action, state\)",
        ),
    ],
)
def test_a_faulty_agent_is_reported(tmp_path, code, words):
    (tmp_path / "agent.py").write_text(code)
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.compare(tmp_path / "agent.py", episodes=1)


def test_a_pickle_loads_only_when_trusted_and_then_acts_as_its_model(tmp_path):
    model = PPO("MlpPolicy", gym.make("V2XMEC-v0"), n_steps=64, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    with pytest.raises(v2x_gym.InputError, match="can run code"):
        v2x_gym.compare(tmp_path / "model.zip", episodes=1)
    policies = {"saved": tmp_path / "model.zip", "live": model, "zero": Zero()}
    compared = v2x_gym.compare(policies, episodes=3, trust_pickle=True)
    assert compared["saved"]["cost_j"] == compared["live"]["cost_j"] != compared["zero"]["cost_j"]


def test_an_object_that_exits_is_an_error():
    class Quitter:
        def predict(self, observation, deterministic):
            raise SystemExit(0)

    with pytest.raises(v2x_gym.InputError, match=r"episode 0: the agent called sys.exit\(0\)"):
        v2x_gym.compare(Quitter(), episodes=1)


def test_an_agent_that_takes_batches_gets_one():
    class Batched:
        batched = True

        def predict(self, observations, deterministic):
            return 0 * observations[:, :13], None

    compared = v2x_gym.compare({"batched": Batched(), "zero": Zero()}, episodes=2, reference="zero")
    assert compared["batched"]["ratio"] == 1


def test_an_agents_file_can_import_the_module_beside_it(tmp_path):
    (tmp_path / "beside_the_agent.py").write_text("from helpers import Zero\n")
    (tmp_path / "agent.py").write_text(
        "from beside_the_agent import Zero\nmake_policy = lambda env: Zero()"
    )
    policies = {"file": tmp_path / "agent.py", "zero": Zero()}
    assert v2x_gym.compare(policies, episodes=1, reference="zero")["file"]["ratio"] == 1
