"""Train MAPPO, QMIX or MADDPG from BenchMARL on `road-queue`, and score it.

    pip install benchmarl
    python train/with_benchmarl.py mappo --seeds 0 1 2

All vehicles share one plain network, which learns from the reward alone. No solver acts for it.
The settings are the best of four to six trials on other episodes, and of about twenty for MADDPG.
"""

import argparse
import copy
import tempfile
import time

import torch
from benchmarl.algorithms import MaddpgConfig, MappoConfig, QmixConfig
from benchmarl.environments.vmas.common import VmasClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.data import Binary, Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

import v2x_gym

AGENTS, ROADS, GROUP = 12, 64, "vehicle"
OFF_POLICY = {
    "off_policy_n_envs_per_worker": ROADS,
    "off_policy_collected_frames_per_batch": 20 * ROADS,
    "off_policy_n_optimizer_steps": 40,
    "off_policy_train_batch_size": 128,
    "off_policy_memory_size": 40_000,
    "exploration_eps_init": 0.5,
    "exploration_eps_end": 0.02,
    "polyak_tau": 0.02,
}
ON_POLICY = {
    "on_policy_n_envs_per_worker": ROADS,
    "on_policy_collected_frames_per_batch": 20 * ROADS,
    "on_policy_n_minibatch_iters": 3,
    "on_policy_minibatch_size": 256,
}
WIDE_NOISE = OFF_POLICY | {"exploration_eps_init": 1.0, "exploration_eps_end": 0.3}
METHODS = {
    "mappo": (MappoConfig, {"lmbda": 0.5}, ON_POLICY | {"lr": 1e-3, "gamma": 0.3}, 300_000),
    "qmix": (QmixConfig, {}, OFF_POLICY | {"lr": 1e-3, "gamma": 0.3}, 120_000),
    "maddpg": (MaddpgConfig, {}, WIDE_NOISE | {"lr": 1e-3, "gamma": 0.1}, 100_000),
}
"""Each one's class, its settings, those of its experiment, and its number of time slots."""


class Roads(EnvBase):
    """`vehicle_vec_env` for TorchRL. `PettingZooWrapper(vehicle_env())` works too, but slowly."""

    def __init__(self, roads: int, action: str, seed: int | None) -> None:
        super().__init__(batch_size=[roads])
        envs = v2x_gym.vehicle_vec_env(roads, action=action, agents=AGENTS, shared_reward=True)
        self.envs, self.rows, self.discrete = envs, (roads, AGENTS), action == "discrete"
        self.group_map = {GROUP: [f"vehicle_{n}" for n in range(AGENTS)]}
        self._set_seed(seed)
        first, size = self._reset(None), len(envs.action_names)
        seen = {"observation": Unbounded(first[GROUP, "observation"].shape)}
        if self.discrete:
            seen["action_mask"] = Binary(shape=(*self.rows, size), dtype=torch.bool)
        self.observation_spec = self._for_agents(**seen)
        self.observation_spec["state"] = Unbounded(first["state"].shape)
        self.reward_spec = self._for_agents(reward=Unbounded((*self.rows, 1)))
        self.action_spec = self._for_agents(
            action=Categorical(size, self.rows)
            if self.discrete
            else Bounded(-1, 1, (*self.rows, size))
        )

    def _for_agents(self, **specs: object) -> Composite:
        return Composite({GROUP: Composite(specs, shape=self.rows)}, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        self.envs.seed(seed)
        self.seen = self.envs.reset()

    def _reset(self, tensordict: TensorDict | None) -> TensorDict:
        """A road whose episode has ended has begun the next one already."""
        own = {"observation": self.seen.reshape(*self.rows, -1)}
        if self.discrete:
            own["action_mask"] = self.envs.action_masks().reshape(*self.rows, -1)
        parts = {GROUP: TensorDict(own, self.rows), "state": self.envs.state()}
        return TensorDict(parts, self.batch_size)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        actions = tensordict[GROUP, "action"].detach().flatten(0, 1).numpy()
        self.seen, rewards, dones, _ = self.envs.step(actions)
        result = self._reset(None)
        result[GROUP, "reward"] = rewards.reshape(*self.rows, 1) / AGENTS
        result["done"] = result["terminated"] = dones.reshape(self.rows)[:, :1]
        return result


class RoadQueue(VmasClass):
    """BenchMARL's task. That of VMAS suits any environment that is a batch."""

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int, device: str
    ) -> object:
        return lambda: Roads(num_envs, "continuous" if continuous_actions else "discrete", seed)

    def supports_continuous_actions(self) -> bool:
        return self.config["continuous"]

    def supports_discrete_actions(self) -> bool:
        return not self.config["continuous"]

    def observation_spec(self, env: Roads) -> Composite:
        return _of_agents(env, "observation")

    def action_mask_spec(self, env: Roads) -> Composite | None:
        return _of_agents(env, "action_mask") if env.discrete else None

    def state_spec(self, env: Roads) -> Composite | None:
        """MADDPG's critic gets all observations instead, to see which task an action is for."""
        state = env.full_observation_spec_unbatched["state"]
        return Composite(state=state) if env.discrete else None

    def info_spec(self, env: Roads) -> None:
        return None


def _of_agents(env: Roads, key: str) -> Composite:
    spec = env.full_observation_spec_unbatched[GROUP, key]
    return Composite({GROUP: Composite({key: spec}, shape=[AGENTS])})


def as_policy(network: torch.nn.Module, continuous: bool) -> object:
    """A copy of the network, for one vehicle at a time."""
    network = copy.deepcopy(network)

    def choose(observation: object, action_mask: object) -> object:
        own = TensorDict(observation=observation, action_mask=action_mask).expand(AGENTS)
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return network(TensorDict({GROUP: own}))[GROUP, "action"][0].numpy()

    return v2x_gym.each_vehicle(choose, "continuous" if continuous else "discrete")


def trained(method: str, seed: int, slots: int | None, folder: str) -> tuple[object, object]:
    """The policy before and after training."""
    kind, own, settings, usual_slots = METHODS[method]
    algorithm, config = kind.get_from_yaml(), ExperimentConfig.get_from_yaml()
    vars(algorithm).update(own)
    vars(config).update(settings, max_n_frames=slots or usual_slots, save_folder=folder)
    vars(config).update(evaluation=False, loggers=[], create_json=False)
    continuous, layers = method == "maddpg", MlpConfig([64, 64], torch.nn.Linear, torch.nn.ReLU)
    task = RoadQueue("road_queue", {"continuous": continuous, "max_steps": 40})
    experiment = Experiment(task, algorithm, layers, seed, config, copy.deepcopy(layers))
    before = as_policy(experiment.policy, continuous)
    experiment.run()
    return before, as_policy(experiment.policy, continuous)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("method", choices=METHODS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--slots", type=int, help="time slots to learn from")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--test-seed", type=int, default=0, help="use another one for tuning")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    started_s = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        runs = [trained(arguments.method, n, arguments.slots, folder) for n in arguments.seeds]
    print(f"{(time.process_time() - started_s) / 60 / len(runs):.1f} minutes for each seed")
    policies = {arguments.method: [after for _, after in runs], "untrained": runs[0][0]}
    where = {"scenario": "road-queue", "episodes": arguments.episodes, "seed": arguments.test_seed}
    print(v2x_gym.compare(policies, reference="priced", **where))
