"""Train PPO from RLlib on `road-queue`, with one agent for each vehicle, and score it.

    pip install "ray[rllib]"
    python train/with_rllib.py --seeds 0 1 2

All vehicles share one plain network, and each learns from its own reward. No solver acts for it.
It uses no masks, so a masked choice becomes the next allowed one.
"""

import argparse
import copy
import time

import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import v2x_gym

SLOTS_PER_ROUND = 600


def as_policy(module: torch.nn.Module) -> object:
    """A copy of the network, for one vehicle at a time."""
    module = copy.deepcopy(module)

    def choose(observation: object) -> int:
        outputs = module.forward_inference({"obs": torch.from_numpy(observation)[None]})
        return int(outputs["action_dist_inputs"].argmax())

    return v2x_gym.each_vehicle(choose)


def trained(seed: int, slots: int) -> tuple[object, object]:
    """The policy before and after training."""
    algorithm = (
        PPOConfig()
        .environment("road-queue")
        .env_runners(num_env_runners=0, num_envs_per_env_runner=4)
        .multi_agent(policies={"vehicle"}, policy_mapping_fn=lambda *_, **__: "vehicle")
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], fcnet_activation="relu"))
        .training(train_batch_size=SLOTS_PER_ROUND, minibatch_size=600, num_epochs=4)
        .training(lr=1e-3, gamma=0.6, lambda_=0.5, use_kl_loss=False, clip_param=0.2)
        .debugging(seed=seed)
        .build_algo()
    )
    before = as_policy(algorithm.get_module("vehicle"))
    for _ in range(slots // SLOTS_PER_ROUND):
        algorithm.train()
    return before, as_policy(algorithm.get_module("vehicle"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--slots", type=int, default=24_000, help="time slots to learn from")
    parser.add_argument("--episodes", type=int, default=50)
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    ray.init(num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
    register_env("road-queue", lambda _: ParallelPettingZooEnv(v2x_gym.vehicle_env(agents=12)))
    started_s = time.process_time()
    runs = [trained(seed, arguments.slots) for seed in arguments.seeds]
    print(f"{(time.process_time() - started_s) / 60 / len(runs):.1f} minutes for each seed")
    policies = {"ppo": [after for _, after in runs], "untrained": runs[0][0]}
    where = {"scenario": "road-queue", "episodes": arguments.episodes}
    print(v2x_gym.compare(policies, reference="priced", **where))
