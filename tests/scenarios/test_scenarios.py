import gymnasium as gym
import numpy as np
import pytest
from helpers import cost_through_step
from scipy import stats

import v2x_gym


@pytest.fixture(scope="module")
def drive():
    return v2x_gym.record(epochs=300, seed=1)


def test_vehicles_keep_their_hardware_and_move_at_their_speed(drive):
    entered = 0
    for before, after in zip(drive.epochs, drive.epochs[1:], strict=False):
        assert before.rsus == after.rsus
        old, new = ({v.id: v for v in epoch.vehicles} for epoch in (before, after))
        for name, vehicle in old.items():
            x_m = vehicle.x_m + 0.2 * vehicle.speed_mps
            assert (name in new) == (x_m <= 200)
            if name in new:
                assert new[name].x_m == pytest.approx(x_m)
                assert (new[name].cpu_hz, new[name].y_m) == (vehicle.cpu_hz, vehicle.y_m)
        assert all(new[name].x_m <= 0.2 * new[name].speed_mps for name in new.keys() - old.keys())
        entered += len(new.keys() - old.keys())
    assert entered == pytest.approx(0.15 * (60 / 3.6) * 60, rel=0.25)


def test_draws_have_the_stated_distributions():
    epochs = [v2x_gym.record(seed=seed).epochs[0] for seed in range(150)]
    vehicles = [vehicle for epoch in epochs for vehicle in epoch.vehicles]
    tasked = [vehicle for vehicle in vehicles if vehicle.task]
    counts = [len(epoch.vehicles) for epoch in epochs]
    assert np.mean(counts) == pytest.approx(30, abs=1.5)
    assert np.var(counts) == pytest.approx(30, rel=0.35)
    assert len(tasked) / len(vehicles) == pytest.approx(0.6, abs=0.025)
    assert {vehicle.y_m for vehicle in vehicles} == {1.875, 5.625, 9.375}
    for values, law in [
        ([v.x_m for v in vehicles], stats.uniform(0, 200)),
        ([v.speed_mps * 3.6 for v in vehicles], stats.uniform(40, 40)),
        ([v.cpu_hz for v in vehicles], stats.uniform(1e9, 9e9)),
        ([rsu.cpu_hz for epoch in epochs for rsu in epoch.rsus], stats.uniform(6e10, 6e10)),
        ([bits for v in tasked for bits in v.task.input_bits], stats.uniform(1e6, 19e6)),
        ([cycles for v in tasked for cycles in v.task.cycles], stats.uniform(1e6, 249e6)),
        ([v.v2i_fading for v in tasked], stats.expon()),
        ([fading for v in tasked for fading in v.v2v_fading.values()], stats.expon()),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".toml"])
@pytest.mark.parametrize("scenario", ["highway", "paper"])
def test_a_recorded_episode_plays_like_the_generated_one(tmp_path, scenario, suffix):
    episode, path = v2x_gym.record(scenario, epochs=3, seed=4), tmp_path / f"drive{suffix}"
    v2x_gym.save_episode(episode, path)
    assert v2x_gym.load_episode(path) == episode
    generated_j = cost_through_step(gym.make("V2XMEC-v0", scenario=scenario, epochs=3), "enm", 4)
    assert cost_through_step(gym.make("V2XMEC-v0", episode=path), "enm") == generated_j
    with pytest.raises(v2x_gym.InputError, match="already exists"):
        v2x_gym.save_episode(episode, path)


def test_settings_lie_over_their_preset():
    scenario = v2x_gym.load_scenario({"preset": "paper", "rsus": 2, "system": {"subchannels": 7}})
    assert (scenario.vehicles, scenario.rsus) == (6, 2)
    assert (scenario.system.subchannels, scenario.system.max_tx_power_w) == (7, None)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"vehicels": 3}, "unknown key 'vehicels'; did you mean 'vehicles'"),
        ({"system": {"subchanels": 3}}, "system: unknown key .* did you mean 'subchannels'"),
        ({"vehicles": -3}, "vehicles: should be greater than 0, got -3"),
        ({"vehicles": float("nan")}, "vehicles: should be a finite number"),
        ({"vehicles": True}, "vehicles: expected a number"),
        ({"vehicles": 10**6}, "vehicles: should be less than or equal to 4000"),
        ({"rsus": 2.5}, "rsus: should be a valid integer"),
        ({"cycles": [5, 1]}, r"cycles: a range is \[low, high\]"),
        ({"deadline_s": 0.3}, "deadline_s .* exceeds epoch_s"),
        ({"task_probability": 0}, "never a request"),
        ({"cycles": 1e6}, "never a request"),
        ({"subtasks": 200, "rsus": 10}, "routes; the limit is 1,000,000"),
        ({"preset": "papr"}, "did you mean 'paper'"),
        ({"epochs": []}, "if this is an episode"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_scenario(settings)


def test_a_fixed_count_holds_in_every_epoch_while_vehicles_come_and_go():
    epochs = v2x_gym.record({"vehicle_count": 12, "speed_mps": [-25, 25]}, epochs=200).epochs
    assert {len(epoch.vehicles) for epoch in epochs} == {12}
    assert len({vehicle.id for epoch in epochs for vehicle in epoch.vehicles}) > 24
    firsts = [v2x_gym.record({"vehicle_count": 30}, seed=seed).epochs[0] for seed in range(30)]
    places = [vehicle.x_m for epoch in firsts for vehicle in epoch.vehicles]
    assert stats.kstest(places, stats.uniform(0, 200).cdf).pvalue > 0.001


def test_changes_replace_single_settings():
    changes = {"system.subchannels": 7, "workloads.1.deadline_s": 0.3, "fading": "none"}
    scenario, before = (v2x_gym.load_scenario("3gpp", changes=own) for own in (changes, None))
    assert (scenario.system.subchannels, scenario.workloads[1].deadline_s, scenario.fading) == (
        7,
        0.3,
        "none",
    )
    assert (scenario.workloads[0], scenario.system.subchannel_hz) == (before.workloads[0], 2e6)
