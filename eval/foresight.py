"""Print the table of docs/online.md, and draw what three policies hold in one episode.

python eval/foresight.py docs/images/holds.png
"""

import sys

import v2x_gym
from v2x_gym.evaluation.figures import save_figure
from v2x_gym.evaluation.holds_figure import holds_figure
from v2x_gym.evaluation.tables import markdown_table, notes, with_interval
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player
from v2x_gym.simulation.referee import Start
from v2x_gym.simulation.sources import open_source

names = ["hindsight", "priced", "ppo-imitation", "greedy", "optimal", "analytic"]
compared = v2x_gym.compare(names, scenario="online", episodes=200, jobs=-1, progress=True)
rows = [
    [
        f"`{row['name']}`",
        with_interval(row["ratio"], row["ratio_ci"]),
        f"{100 * row['miss_rate']:.1f}",
        row["observes"],
    ]
    for row in map(compared.__getitem__, names)
]
print(markdown_table([["policy", "cost over `hindsight`", "missed, %", "observes"], *rows]))
print(f"{compared.to_dict()['requests']:,} requests.", *notes(compared.to_dict())[1:2])

start, source = Start(compared.episodes[0]["seed"]), open_source("online")
shown = ("optimal", "priced", "hindsight")
played = {name: Player(resolve(name), source).play(start).epochs for name in shown}
save_figure(holds_figure(played), sys.argv[1])
