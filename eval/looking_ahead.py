"""Measure what `rollout` gains over `priced`, beside `priced-learned`, and how long each takes.

    python eval/looking_ahead.py

It takes about half an hour, nearly all of it for `rollout`.
"""

import v2x_gym

for scenario, episodes in (("online", 80), ("queue", 30)):
    policies = ["rollout", "priced-learned"]
    print(
        v2x_gym.compare(policies, scenario=scenario, episodes=episodes, reference="priced"),
        flush=True,
    )
