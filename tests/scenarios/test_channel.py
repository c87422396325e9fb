"""The channel of TR 37.885, against the values of ns-3's implementation."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

import v2x_gym
from v2x_gym.scenarios.channel import (
    MODELS,
    Channel,
    LinkState,
    link_models,
    move_link,
    sight_chance,
)

SHADOW = {"model": "plain", "fading": "none", "shadowing_db": 8, "decorrelation_m": 50}
DRIVE = {"online": True, "epochs": 30, "epoch_s": 0.1, "speed_mps": [20, 30], "task_probability": 1}
DRIVE |= {"waiting": True, "system": {"local_computing": True}, "deadline_s": 0.1}


@pytest.mark.parametrize(
    ("model", "losses_db", "chances"),
    [
        ("highway", [66.3794, 86.3794, 106.3794], [0.99951, 0.84031]),
        ("urban", [68.1913, 84.8913, 101.5913], [0.93687, 0.33581]),
    ],
)
def test_the_loss_and_the_chance_of_sight(model, losses_db, chances):
    system = v2x_gym.record({"channel": {"v2v": {"model": model, "carrier_ghz": 5}}}).system
    at_1_m, per_decade = system.v2v_loss_db
    assert [at_1_m + per_decade * k for k in (1, 2, 3)] == pytest.approx(losses_db, abs=1e-4)
    assert [sight_chance(MODELS.index(model), d) for d in (10.0, 100.0)] == pytest.approx(
        chances, abs=1e-5
    )
    assert system.v2i_loss_db == (0, 35)


def test_the_preset_3gpp_has_the_highways_loss():
    loss_db = v2x_gym.record({"channel": "highway"}).system.v2i_loss_db
    assert v2x_gym.load_scenario("3gpp").system.v2i_loss_db == pytest.approx(loss_db, abs=0.05)


def factors(kind, offsets_m, **settings):
    model = link_models(Channel.parse({kind: settings}, "test"))[int(kind == "v2v")]
    link, keys = (
        LinkState.zeros(1)[0],
        np.random.default_rng(0).integers(2**63, size=len(offsets_m), dtype=np.uint64),
    )
    return np.array(
        [move_link(model, link, np.uint64(1), *one) for one in zip(keys, offsets_m, strict=True)]
    )


AT_100_M = [(100.0 * (-1) ** n, 0.0, 0.0) for n in range(20_000)]
"""Each is so far from the last that nothing is remembered."""


@pytest.mark.parametrize(("kind", "mean_db", "deviation_db"), [("v2v", 9, 4.5), ("v2i", 5, 4)])
def test_a_blockage_has_its_chance_and_its_size(kind, mean_db, deviation_db):
    losses_db = -10 * np.log10(
        factors(kind, AT_100_M, model="urban", fading="none", shadowing_db=0)
    )
    for above_db, share in ((mean_db, 0.5), (mean_db + deviation_db, 0.1587)):
        assert np.mean(losses_db > above_db) == pytest.approx((1 - 0.33581) * share, abs=0.01)


def test_fast_fading_has_the_mean_1_and_its_k():
    powers, k = factors("v2v", AT_100_M, model="plain", shadowing_db=0), 10**0.9
    assert powers.mean() == pytest.approx(1, abs=0.01)
    assert powers.var() == pytest.approx((1 + 2 * k) / (1 + k) ** 2, 0.05)


def test_shadowing_forgets_with_the_distance():
    gains_db = 10 * np.log10(
        factors("v2v", [(0.4 * n, 3.0, 0.0) for n in range(40_000)], model="plain", fading="none")
    )
    assert gains_db.std() == pytest.approx(3, 0.06)
    assert np.corrcoef(gains_db[1:], gains_db[:-1])[0, 1] == pytest.approx(
        math.exp(-0.04), abs=0.005
    )


def test_links_keep_their_state_while_other_vehicles_come_and_go():
    pairs = {"v2i": [], "v2v": []}
    for seed in range(2):
        epochs = v2x_gym.record(
            DRIVE | {"channel": {"v2i": SHADOW, "v2v": SHADOW}}, seed=seed
        ).epochs
        assert epochs[0].vehicles[0].id != epochs[-1].vehicles[0].id or len(
            epochs[0].vehicles
        ) != len(epochs[-1].vehicles)
        for before, after in itertools.pairwise(epochs):
            known = {one.id: one for one in before.vehicles if one.task}
            for one in (one for one in after.vehicles if one.id in known):
                pairs["v2i"].append((known[one.id].v2i_fading, one.v2i_fading))
                old = known[one.id].v2v_fading
                pairs["v2v"] += [
                    (old[name], one.v2v_fading[name]) for name in old.keys() & one.v2v_fading.keys()
                ]
    for kind, moved_m in (("v2i", 2.5), ("v2v", 1 / 3)):
        steps_db = np.diff(10 * np.log10(pairs[kind]))
        assert steps_db.std() == pytest.approx(8 * math.sqrt(2 - 2 * math.exp(-moved_m / 50)), 0.15)


def test_a_fork_goes_on_from_the_present_shadowing():
    env = gym.make(
        "V2XMEC-v0",
        scenario=DRIVE | {"channel": {"v2i": SHADOW}, "vehicle_count": 40, "speed_mps": 1},
    ).unwrapped
    env.reset(seed=0)
    sources = env.simulator.remainder(0).vehicles["is_source"]
    gains_db = [10 * np.log10(env.simulator.state.fading[0, sources, -1])]
    for fork in (env.fork(1), env.fork(2)):
        for _ in env.pending:
            fork.step(np.zeros(fork.action_space.shape))
        gains_db.append(10 * np.log10(fork.simulator.state.fading[0, sources, -1]))
    assert gains_db[0].std() > 4
    assert all(
        0 < np.median(abs(one - other)) < 1 for one, other in itertools.combinations(gains_db, 2)
    )


def test_a_setting_that_the_channel_replaces_gets_a_warning():
    with pytest.warns(v2x_gym.InputWarning, match="shadowing_db has no effect"):
        v2x_gym.load_scenario("road", changes={"shadowing_db": 8})
