"""Your own algorithm around our network: PPO in one file, in the style of CleanRL."""

import argparse

import gymnasium as gym
import numpy as np
import torch

import v2x_gym

COPIES, ROLLOUT, BATCH, PASSES = 512, 8, 512, 2
RATE, CLIP, LAMBDA, BONUS = 2e-3, 0.2, 0.3, 0.003

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--episodes", type=int, default=1000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.manual_seed(0)
torch.set_num_threads(1)
envs = gym.make_vec("V2XMEC-v0", COPIES, action="candidates", autoreset_mode="SameStep")
network = v2x_gym.CandidateNetwork()
optimizer = torch.optim.Adam(network.parameters(), RATE, eps=1e-6)
seen = torch.from_numpy(envs.reset(seed=0)[0])

for done in range(0, arguments.steps, COPIES * ROLLOUT):
    optimizer.param_groups[0]["lr"] = RATE * (1 - done / arguments.steps)
    steps = []
    with torch.no_grad():
        for _ in range(ROLLOUT):
            action, log_prob, _, value = network(seen)
            following, reward, ended, _, _ = envs.step(action.numpy())
            outcome = torch.from_numpy(np.stack([reward, ~ended])).float()
            steps.append((seen, action, log_prob, value, *outcome))
            seen = torch.from_numpy(following)
        columns = map(torch.stack, zip(*steps, strict=True))
        observations, actions, log_probs, values, rewards, goes_on = columns

        # Generalised advantage estimation. An episode is short, so there is no discount.
        advantages, advantage, later = torch.zeros_like(values), 0.0, network(seen)[3]
        for t in reversed(range(ROLLOUT)):
            advantage = rewards[t] + goes_on[t] * (later + LAMBDA * advantage) - values[t]
            advantages[t], later = advantage, values[t]

    data = observations, actions, log_probs, advantages, advantages + values
    for _ in range(PASSES):
        for rows in torch.randperm(COPIES * ROLLOUT).split(BATCH):
            observation, action, old, gain, target = (part.flatten(0, 1)[rows] for part in data)
            _, log_prob, bonus, value = network(observation, action)
            gain, ratio = (gain - gain.mean()) / (gain.std() + 1e-8), (log_prob - old).exp()
            clipped = torch.minimum(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain)
            loss = 0.5 * (value - target) ** 2 - clipped - BONUS * bonus
            optimizer.zero_grad()
            loss.mean().backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimizer.step()


class Agent:
    """`compare` finds the environment from these spaces."""

    observation_space, action_space = envs.single_observation_space, envs.single_action_space

    def predict(self, observation, deterministic=True):
        return network.act(torch.from_numpy(observation)[None], deterministic)[0].numpy(), None


print(v2x_gym.compare({"mine": Agent(), "analytic": "analytic"}, episodes=arguments.episodes))
