"""A small torch agent without stable-baselines3: REINFORCE on the batched environment.

    v2x-gym compare agents/torch_reinforce.py analytic

It trains for a few seconds when it is first used. Each episode is played twice, with opposite
noise, so the difference of the two returns says which way to move and no critic is needed.
"""

import functools

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import v2x_gym  # noqa: F401  (registers the environment)

UPDATES, PAIRS, NOISE, LEARNING_RATE = 300, 256, 0.25, 2e-3


@functools.cache
def trained_network() -> nn.Module:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # faster for a network this small
    envs = gym.make_vec("V2XMEC-v0", 2 * PAIRS)
    features, entries = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
    network = nn.Sequential(nn.Linear(features, 64), nn.Tanh(), nn.Linear(64, entries))
    nn.init.zeros_(network[-1].weight)
    nn.init.zeros_(network[-1].bias)
    optimizer = torch.optim.Adam(network.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)

    for update in range(UPDATES):
        observations, _ = envs.reset(seed=2 * list(range(update * PAIRS, (update + 1) * PAIRS)))
        playing, seen, noises, rewards = np.ones(2 * PAIRS, bool), [], [], []
        while playing.any():
            noise = torch.randn(PAIRS, entries)
            noise = torch.cat([noise, -noise])
            with torch.no_grad():
                actions = network(torch.from_numpy(observations)) + NOISE * noise
            seen.append(torch.from_numpy(observations))
            noises.append(noise * torch.from_numpy(playing)[:, None])
            observations, reward, ended, _, _ = envs.step(actions.clamp(-1, 1).numpy())
            rewards.append(torch.from_numpy(reward * playing).float())
            playing &= ~ended

        to_go = torch.stack(rewards).flip(0).cumsum(0).flip(0)
        advantage = to_go - to_go.roll(PAIRS, dims=1)
        loss = (
            -(advantage[..., None] * torch.stack(noises) * network(torch.stack(seen))).sum() / PAIRS
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return network


class Reinforce:
    def __init__(self, env: gym.Env) -> None:
        self.network = trained_network()
        # With its spaces declared, it is told which size differs where it does not fit.
        trained_on = gym.make("V2XMEC-v0")
        self.observation_space, self.action_space = (
            trained_on.observation_space,
            trained_on.action_space,
        )

    def predict(
        self,
        observation: np.ndarray,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        with torch.no_grad():
            return self.network(torch.from_numpy(observation)).clamp(-1, 1).numpy(), None


def make_policy(env: gym.Env) -> Reinforce:
    return Reinforce(env)
