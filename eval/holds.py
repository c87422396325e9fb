"""Draw what three policies hold in one online episode, and print the gap of `hindsight`.

python eval/holds.py docs/images/holds.png
"""

import sys

from v2x_gym._figures import save_figure
from v2x_gym.evaluation.presenting.episode_figures import holds_figure
from v2x_gym.evaluation.suites import read_suite
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player

episodes, _, results = read_suite("v2")["online"]
gaps = 1 - results["lower_bound_j"] / results["cost_j"]
missed = results["misses"] > 0
print(f"{len(gaps)} episodes: mean gap {gaps.mean():.1%}, at most {gaps.max():.1%}")
print(f"with a miss {gaps[missed].mean():.1%}, without {gaps[~missed].mean():.1%}")

players = {
    name: Player(resolve(name), episodes.source) for name in ("optimal", "priced", "hindsight")
}
played = {name: player.play(episodes.starts[0]).epochs for name, player in players.items()}
save_figure(holds_figure(played), sys.argv[1])
