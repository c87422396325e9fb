"""Draw what three policies hold in an online episode of median load.

python eval/holds.py docs/images/holds.png
"""

import sys

from v2x_gym._figures import save_figure
from v2x_gym.evaluation.presenting.episode_figures import holds_figure
from v2x_gym.evaluation.suites import read_suite
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player

episodes, _, results = read_suite("v2")["online"]
start = episodes.starts[results["requests"].argsort(kind="stable")[len(results) // 2]]
players = {
    name: Player(resolve(name), episodes.source) for name in ("optimal", "priced", "hindsight")
}
played = {name: player.play(start).epochs for name, player in players.items()}
save_figure(holds_figure(played), sys.argv[1])
