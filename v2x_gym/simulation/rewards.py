"""The two rewards, and a warning for an agent that the default one has taught to wait.

The reward "cost" is minus a step's cost over the miss penalty. A wait then earns 0, and pushes
every later cost further into a discount's shadow. The reward "shaped" adds what each task that
ends would have cost as a miss. Every task ends once, so no action changes the sum of that.
"""

from v2x_gym._errors import InputError, suggest, warn
from v2x_gym.model.rows import Rows
from v2x_gym.simulation.state import Status

COST, SHAPED = REWARDS = "cost", "shaped"
EPISODE_COST = "episode_cost_j"
"""With the shaped reward, each `info` has the true cost of the episode so far under this key."""

_EPISODES, _STEPS_BETWEEN_LOOKS = 3, 16


def is_shaped(reward: str) -> bool:
    """Check the argument `reward`."""
    if reward not in REWARDS:
        raise InputError(f"reward: unknown kind {reward!r}; {suggest(str(reward), REWARDS)}")
    return reward == SHAPED


class WaitingWatch:
    """Judges a few episodes' worth of epochs at a time, from all worlds together."""

    def __init__(self, epochs: int) -> None:
        self._epochs, self._steps = _EPISODES * epochs, 0

    def has_warned(self, status: Rows[Status]) -> bool:
        """Note a step, and warn if most of the latest tasks have waited until they expired."""
        self._steps += 1
        if self._steps % _STEPS_BETWEEN_LOOKS or status["lately"]["epochs"].sum() < self._epochs:
            return False
        decided, waits, expired = (
            status["lately"][name].sum() for name in ("decided", "waits", "expired")
        )
        status["lately"] = 0
        if min(waits, expired) <= decided:
            return False
        warn(
            "the agent lets most tasks wait until they expire, episode after episode. The default "
            "reward teaches this, because a wait earns 0 and puts off every cost. Train with "
            'reward="shaped", which has the same best policy'
        )
        return True
