"""Import and call a user's file, so that a fault in it is reported with its line."""

import functools
import importlib.util
import inspect
import sys
import traceback
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from v2x_gym._errors import InputError, suggest


def import_agent(path: Any) -> ModuleType:
    """Run an agent's file, once for each version of it."""
    module = _import_file(Path(path), Path(path).stat().st_mtime_ns)
    if "make_policy" not in vars(module):
        raise InputError(f"{path}: an agent's file must define make_policy(env)")
    return module


class FileFunction:
    """A function that the command line names as `file.py:function`. Workers import it again."""

    def __init__(self, flag: str, given: str) -> None:
        file, _, self.__name__ = given.rpartition(":")
        self._path = Path(file).absolute()
        if self._path.suffix != ".py" or not self.__name__.isidentifier():
            raise InputError(f"{flag}: expected FILE.py:FUNCTION, got {given!r}")
        if not self._path.is_file():
            raise InputError(f"{flag}: {file}: no such file")
        self._modified = self._path.stat().st_mtime_ns
        names = vars(_import_file(self._path, self._modified))
        if not callable(names.get(self.__name__)):
            known = [name for name, value in names.items() if inspect.isfunction(value)]
            hint = suggest(self.__name__, known)
            raise InputError(f"{flag}: {file} has no function {self.__name__!r}; {hint}")

    def __call__(self, *arguments: Any) -> Any:
        return getattr(_import_file(self._path, self._modified), self.__name__)(*arguments)


@functools.cache
def _import_file(path: Path, _modified: int) -> ModuleType:
    # A pickle names the module, so the name is the same in every process.
    name = f"_v2x_gym_agent_{zlib.crc32(bytes(path))}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import the modules beside it
    run_users_code(path, functools.partial(spec.loader.exec_module, module))
    return module


def run_users_code(path: Path | None, call: Callable[[], Any]) -> Any:
    """Call into an agent's file. An error there is reported with its line."""
    try:
        return call()
    except (Exception, SystemExit) as error:
        if path is None and isinstance(error, SystemExit):
            raise InputError(f"the agent called sys.exit({error.code!r})") from error
        if path is None:
            raise
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f"line {frames[-1].lineno}: " if frames else ""
        raise InputError(f"{path}: {line}{type(error).__name__}: {error}") from error
