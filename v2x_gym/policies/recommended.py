"""The policies that help and errors name. Each other one still loads by its name."""

RECOMMENDED = (
    "optimal",
    "priced",
    "analytic",
    "greedy",
    "ppo-general-2",
    "mappo",
    "posted-prices",
    "selfish",
)
OLDER = ("ppo", "ppo-general", "ppo-imitation", "ppo-online", "ppo-online-2")
"""A newer policy replaces each of these, so not even a mistyped name leads to one."""
