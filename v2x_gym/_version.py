"""The version of this package, and those that a result was made with."""

import functools
import platform
from importlib import metadata

__version__ = "0.4.0"


_LIBRARIES = ("gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")


@functools.cache
def versions() -> dict[str, str]:
    """Of this package, of Python, and of the libraries that can change a figure."""
    own = {"v2x-gym": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
