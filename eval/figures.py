"""Draw the pictures of the README and of the manual.

python eval/figures.py docs/images
"""

import sys
from pathlib import Path

from PIL import Image

import v2x_gym
from v2x_gym._figures import PAGE, new_figure, save_figure
from v2x_gym.evaluation.presenting.episode_figures import holds_figure
from v2x_gym.evaluation.suites import read_suite
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player
from v2x_gym.rendering.viewer import draw

folder, suite = Path(sys.argv[1]), read_suite("v3")


def played(policy: str, scenario: str) -> list:
    """The time slots of the suite's episode with the median number of tasks."""
    episodes, _, results = suite[scenario]
    start = episodes.starts[results["requests"].argsort(kind="stable")[len(results) // 2]]
    return Player(resolve(policy), episodes.source).play(start).epochs


def two_plots(result: object, metrics: tuple[str, str], name: str) -> None:
    with new_figure(PAGE, 2.9) as figure:
        for axes, metric in zip(figure.subplots(1, 2), metrics, strict=True):
            result.to_figure(metric=metric, ax=axes)
    save_figure(figure, folder / name)


pictures = (draw(slot, "mappo on road-queue", large=True) for slot in played("mappo", "road-queue"))
frames = [one.quantize(64, Image.Quantize.FASTOCTREE) for one in list(pictures)[8:20]]
frames[0].save(
    folder / "road-queue.gif", save_all=True, append_images=frames[1:], duration=1500, loop=0
)
draw(played("optimal", "road")[0], "optimal on road", large=True).save(folder / "road.png")
online = {name: played(name, "online") for name in ("optimal", "priced", "hindsight")}
save_figure(holds_figure(online), folder / "holds.png")

weights = {"system.delay_weight": [0, 10, 20, 40, 80]}
scenario = {"preset": "delay", "system": {"miss_penalty_j": 40}}
curves = v2x_gym.sweep(["analytic", "ppo-general-2"], weights, scenario=scenario, episodes=200)
two_plots(curves, ("ratio", "delay_energy"), "trade-off.svg")

rules = ["analytic", "greedy", "earliest-finish"]
comparison = v2x_gym.compare(rules, scenario="local", episodes=200)
two_plots(comparison, ("delay_cdf", "tiers"), "delay-and-tiers.svg")

explanation = v2x_gym.compare("greedy", scenario="congested", episodes=50).explain()
explanation.to_figure(folder / "explained.png", overwrite=True)
