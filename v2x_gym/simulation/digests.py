"""Find out whether a seed fixes what a user's `traffic=` function makes of an episode."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Digests:
    """A digest of each episode that was made, by its seed and number."""

    def __init__(self, most: float) -> None:
        """It keeps that many, because an environment may play without end."""
        self.most, self.differ = most, False
        self._known: dict[tuple[int, int], bytes] = {}

    def note(self, name: tuple[int, int], arrays: Iterable[NDArray[Any]]) -> None:
        """Set `differ` if the episode was another one before."""
        if name in self._known or len(self._known) < self.most:
            digest = hashlib.sha256()
            with np.errstate(all="ignore"):
                for array in arrays:
                    # Processes with other numbers of threads may round the last bits otherwise.
                    digest.update(array.astype(np.float32).tobytes())
            self._keep(name, digest.digest())

    def add(self, other: "Digests") -> None:
        """Take in those of another process."""
        if other is not self:
            self.differ |= other.differ
            for name, digest in other._known.items():  # noqa: SLF001
                self._keep(name, digest)

    def _keep(self, name: tuple[int, int], digest: bytes) -> None:
        self.differ |= self._known.setdefault(name, digest) != digest
