"""Draw the figures of the guides, from the guides' own examples.

python eval/figures.py docs/images
"""

import sys
from pathlib import Path

import gymnasium as gym
from PIL import Image

import v2x_gym
from v2x_gym._figures import PAGE, new_figure, save_figure

folder = Path(sys.argv[1])

sizes = {"input_bits": [2e6, 5e6, 8e6, 11e6]}
curves = v2x_gym.sweep(["analytic", "greedy", "random"], sizes, episodes=200)
curves.to_figure(folder / "sweep.svg", metric="cost_j", overwrite=True)

rules = ["analytic", "greedy", "earliest-finish"]
comparison = v2x_gym.compare(rules, scenario="local", episodes=200)
with new_figure(PAGE, 2.6) as figure:
    for axes, metric in zip(figure.subplots(1, 2), ("delay_cdf", "tiers"), strict=True):
        comparison.to_figure(metric=metric, ax=axes)
save_figure(figure, folder / "delay-and-tiers.svg")

runs = {"PPO": "ppo", "imitation, then PPO": "ppo-general-2"}
v2x_gym.learning_curves(runs, folder / "learning-curves.svg", overwrite=True)

explanation = v2x_gym.compare("greedy", scenario="congested", episodes=50).explain()
explanation.to_figure(folder / "explained.png", overwrite=True)
print(explanation)

env = gym.make("V2XMEC-v0", scenario="road", render_mode="rgb_array")
expert, (observation, _), ended = v2x_gym.load_policy("optimal", env), env.reset(seed=1), False
while not ended:
    observation, _, ended, *_ = env.step(expert.predict(observation)[0])
Image.fromarray(env.render()).save(folder / "road.png")
