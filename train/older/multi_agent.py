"""Train MAPPO (Yu et al., 2022) on `parallel_env`.

    python train/older/multi_agent.py

All agents share one actor, which sees only the agent's own row. The critic is central: it also
sees `state()`. An agent's return includes the rewards of the later slots, which get what it leaves.
"""

import argparse
import math

import gymnasium as gym
import numpy as np
import torch
from row_actor import CROWDED, RowActor, layers, unsquash
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

import v2x_gym

EPOCHS_PER_UPDATE, PASSES, BATCH, LEARNING_RATE, CLIP, BONUS = 512, 4, 128, 2e-3, 0.2, 0.005

TEAM = v2x_gym.parallel_env(scenario=CROWDED)
ROW, ACTION = TEAM.observation_space("request_0"), TEAM.action_space("request_0")
SLOTS = len(TEAM.possible_agents)
STATE = gym.make("V2XMEC-v0", scenario=CROWDED, observation="entities")
COLUMNS = len(STATE.unwrapped.observation_columns["requests"])


class Actor(RowActor):
    observation_space, action_space = ROW, ACTION  # they tell `compare` its form

    @torch.no_grad()
    def predict(self, observation: np.ndarray, **_: object) -> tuple[np.ndarray, None]:
        return self.act(torch.from_numpy(observation)[None], True)[0].numpy(), None


class Critic(nn.Module):
    """Predicts each agent's reward from its own row, and all requests before and after it."""

    def __init__(self) -> None:
        super().__init__()
        self.request, self.reward = layers(COLUMNS + 1, 16), layers(ROW.shape[0] + 32, 1)

    def forward(self, rows: Tensor, requests: Tensor, active: Tensor) -> Tensor:
        codes = torch.zeros(*active.shape, 16).index_put((active,), self.request(requests[active]))
        before = codes.cumsum(1) - codes
        after = codes.sum(1, keepdim=True) - before
        parts = [unsquash(rows[active]), before[active] / 4, after[active] / 4]
        return -self.reward(torch.cat(parts, 1))[:, 0].clamp(max=3).exp()


def requests_in(state: np.ndarray) -> np.ndarray:
    """A row for each slot: its request, and how many helpers that has."""
    tables = gym.spaces.unflatten(STATE.observation_space, state)
    requests = tables["requests"].reshape(-1, COLUMNS)
    helpers = tables["helper_mask"].reshape(len(requests), -1).sum(1)
    return np.column_stack([requests, helpers])[:SLOTS]


@torch.no_grad()
def play_epochs(actor: Actor, envs: list) -> tuple[Tensor, ...]:
    """One epoch in each environment. Each tensor begins with the axes [epoch, slot]."""
    observations, infos = zip(*(env.reset() for env in envs), strict=True)
    rows = torch.from_numpy(np.array([list(own.values()) for own in observations]))
    active = torch.tensor([[info["active"] for info in own.values()] for own in infos])
    requests = torch.from_numpy(np.array([requests_in(env.state()) for env in envs]))
    actions = torch.zeros(*active.shape, *ACTION.shape)
    actions[active] = actor.act(rows[active])
    rewards = [
        list(env.step(dict(zip(env.agents, own, strict=True)))[1].values())
        for env, own in zip(envs, actions.numpy(), strict=True)
    ]
    return rows, requests, active, actions, 10 * torch.tensor(rewards)


def train(envs: list, updates: int) -> Actor:
    actor, critic = Actor(TEAM.observation_names, TEAM.action_names), Critic()
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, updates)
    for _ in range(updates):
        played = [play_epochs(actor, envs) for _ in range(EPOCHS_PER_UPDATE // len(envs))]
        rows, requests, active, actions, rewards = map(torch.cat, zip(*played, strict=True))
        old = torch.zeros_like(rewards)
        with torch.no_grad():
            old[active] = actor.judge(rows[active], actions[active])[0]
            surprises = rewards.clone()
            surprises[active] -= critic(rows, requests, active)
            advantages = surprises.flip(1).cumsum(1).flip(1)
            advantages /= advantages[active].std()

        for own in torch.cat([torch.randperm(len(rows)) for _ in range(PASSES)]).split(BATCH):
            on = active[own]
            new, bonus = actor.judge(rows[own][on], actions[own][on])
            ratio, advantage = (new - old[own][on]).exp(), advantages[own][on]
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            error = smooth_l1_loss(critic(rows[own], requests[own], on), rewards[own][on], beta=0.3)
            optimizer.zero_grad()
            (error - gain.mean() - BONUS * bonus.mean()).backward()
            optimizer.step()
        schedule.step()
    return actor


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=400_000, help="each is a whole epoch")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
torch.manual_seed(arguments.seed)
teams = [v2x_gym.parallel_env(scenario=CROWDED) for _ in range(32)]
for index, team in enumerate(teams):
    team.reset(seed=len(teams) * arguments.seed + index)
model = train(teams, math.ceil(arguments.steps / EPOCHS_PER_UPDATE))
print(v2x_gym.compare({"MAPPO": model, "analytic": "analytic"}, episodes=arguments.episodes))
