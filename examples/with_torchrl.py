"""Train with TorchRL by a very simple policy gradient, and score the policy. It is not tuned."""

import gymnasium as gym
import torch
from tensordict import TensorDict
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MLP, Actor, NormalParamExtractor, ProbabilisticActor, TanhNormal

import v2x_gym

env = GymWrapper(gym.make_vec("V2XMEC-v0", 16, autoreset_mode="Disabled"))
layers = torch.nn.Sequential(MLP(133, 2 * 13, num_cells=[64, 64]), NormalParamExtractor())
network = Actor(layers, out_keys=["loc", "scale"])
policy = ProbabilisticActor(network, ["loc", "scale"], distribution_class=TanhNormal)
optimizer = torch.optim.Adam(policy.parameters())
for _ in range(20):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        batch = env.rollout(32, policy, break_when_any_done=False)
    reward = batch["next", "reward"].squeeze(-1)
    loss = -(policy.get_dist(batch).log_prob(batch["action"]) * (reward - reward.mean())).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


class Scored:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return policy(TensorDict(observation=observation))["action"].numpy(), None


print(v2x_gym.compare({"torchrl": Scored()}, episodes=200))
