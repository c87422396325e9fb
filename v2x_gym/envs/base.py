"""What the single environments share: one world, its seeding, and its account of a step."""

from typing import Any

import gymnasium as gym

from v2x_gym.envs.actions import MISS_CAUSES
from v2x_gym.envs.simulator import Simulator, open_source
from v2x_gym.envs.worlds import DECIDING, STEP
from v2x_gym.model.records import TIERS
from v2x_gym.scenarios.episodes import EpisodeLike
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike


class OneWorldEnv(gym.Env[Any, Any]):
    """An environment over a simulator of one world."""

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        episode: EpisodeLike | None = None,
        epochs: int | None = None,
        trace: TraceLike | None = None,
    ) -> None:
        self._simulator = Simulator(open_source(scenario, episode, epochs, trace), 1)
        self._seeded = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the first episode of a seed, or without one, the next episode."""
        super().reset(seed=seed)
        if seed is None and not self._seeded:
            seed = int(self.np_random.integers(2**63))
        self._seeded = True
        self._simulator.reset(0, seed, options)
        self._simulator.advance()
        return self._observe(), {}

    def _observe(self) -> Any:
        raise NotImplementedError

    def _deciding(self) -> bool:
        return bool(self._simulator.worlds.status["phase"][0] == DECIDING)

    def _require_request(self) -> None:
        if not self._deciding():
            raise gym.error.ResetNeeded("there is no request to decide; call reset()")

    def _last_step(self) -> tuple[float, dict[str, Any]]:
        """The reward of the last decision, and its named terms."""
        info = dict(
            zip(STEP.names or (), self._simulator.worlds.status["step"].item(0), strict=True)
        )
        info["tier"], info["miss_cause"] = TIERS[info["tier"]], MISS_CAUSES[info["miss_cause"]]
        return info.pop("reward"), info
