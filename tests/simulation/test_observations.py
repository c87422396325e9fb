import gymnasium as gym
import numpy as np
import pytest
from helpers import episode_of, small_episode, vehicle

from v2x_gym.compat.joint_env import JointObserver
from v2x_gym.compat.options_view import OptionsObserver, options_menu
from v2x_gym.views.candidates.view import candidates_view
from v2x_gym.views.registry import OBSERVERS


def test_observations_say_what_their_names_say():
    env = gym.make("V2XMEC-v0", episode=small_episode()).unwrapped
    named = dict(zip(env.observation_names, env.reset()[0].tolist(), strict=True))
    ratio = {name: (1 + value) / max(1 - value, 1e-9) for name, value in named.items()}
    assert ratio["request.own_speed"] == pytest.approx(2 * 4e9 / 5e9, 1e-5)
    assert ratio["subtask1.input_bits"] == pytest.approx(2 / 9, 1e-5)
    assert ratio["helper0.cost"] == pytest.approx(2 * env.preview(np.zeros(13)).cost_j, 1e-5)
    assert ratio["offer.cost"] == pytest.approx(2 * env.preview(np.eye(13)[1]).cost_j, 1e-5)
    assert [named[f"{part}.present"] for part in ("rsu1", "rsu2", "helper0", "helper1")] == [
        1,
        0,
        1,
        0,
    ]


def test_the_named_columns_of_entities_are_the_flat_observations_entries():
    flat, env = (gym.make("V2XMEC-v0", observation=name).unwrapped for name in ("flat", "entities"))
    named = dict(zip(flat.observation_names, flat.reset(seed=2)[0], strict=True))
    observation, _ = env.reset(seed=2)
    first = {
        "requests": "request",
        "subtasks": "subtask0",
        "helpers": "helper0",
        "rsus": "rsu0",
        "system": "system",
    }
    for key, columns in env.observation_columns.items():
        assert observation[key].reshape(-1, len(columns))[0].tolist() == [
            named[f"{first[key]}.{column}"] for column in columns
        ]


def test_entities_show_every_pending_request_and_who_shares_a_helper():
    env = gym.make("V2XMEC-v0", episode=small_episode(), observation="entities")
    observation, _ = env.reset()
    ids = observation["helper_ids"].reshape(64, 8)
    assert observation["request_mask"].sum() == 2
    assert ids[0, 0] == ids[1, 0] > 0
    observation, *_ = env.step(np.zeros(13))
    assert (observation["request_mask"].sum(), observation["helper_mask"].sum()) == (1, 0)


def test_rivals_are_the_later_requests_that_list_a_helper():
    """The van is in range of all three requests, and the bus of the last one only."""
    task = ([1e6], [9e8])
    requests = [vehicle(f"car{x_m}", x_m, 2e9, task) for x_m in (10, 20, 100)]
    episode = episode_of(*requests, vehicle("van", 50, 9e9), vehicle("bus", 160, 9e9))
    env = gym.make("V2XMEC-v0", episode=episode).unwrapped
    named = dict(zip(env.observation_names, env.reset()[0].tolist(), strict=True))
    assert (named["helper0.rivals"], named["helper0.dependants"]) == pytest.approx((1 / 3, 0))


@pytest.mark.parametrize(
    "make",
    [
        *OBSERVERS.values(),
        lambda simulator: candidates_view(simulator).observer,
        lambda simulator: OptionsObserver(options_menu(simulator, "options")),
        lambda simulator: JointObserver(simulator, 32),
    ],
)
def test_observing_does_not_write_to_the_state(make):
    env = gym.make("V2XMEC-v0", scenario="congested").unwrapped
    env.reset(seed=0)
    env.step(np.zeros(13, np.float32))
    before = [array.tobytes() for array in env.simulator.state]
    make(env.simulator).observe()
    assert [array.tobytes() for array in env.simulator.state] == before
