"""Say what a long wait is for, on standard error.

A thread writes the line, so it keeps moving while the work is inside one long call. In a terminal
or a notebook the line is rewritten in place. A log gets a new line now and then.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

_QUIET_S, _TICK_S = 2.0, 0.25
_LOG_EVERY_S, _LONG_LOG_EVERY_S, _LONG_S = 4.0, 60.0, 120.0
_COMPILING = "compiling (only the first time; `v2x-gym warmup` does it all at once)"


@dataclass(eq=False)
class _Work:
    title: str
    total: float = 0.0
    done: float = 0.0
    note: str = ""
    started_s: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        share = f"{min(self.done / self.total, 1):.0%}, " if self.total else ""
        line = f"{self.title}: {share}{time.monotonic() - self.started_s:.0f} s"
        return f"{line}, {self.note}" if self.note else line


class _Line:
    """The one line that a process shows, about all the work that is under way."""

    def __init__(self) -> None:
        self.works: list[_Work] = []
        self.lock = threading.RLock()
        self.ticking = False
        self.width, self.logged_s = 0, 0.0

    @contextlib.contextmanager
    def showing(self, work: _Work) -> Iterator[None]:
        with self.lock:
            self.works.append(work)
            if not self.ticking:
                self.ticking = True
                threading.Thread(target=self._tick, name="v2x-gym progress", daemon=True).start()
        try:
            yield
        finally:
            with self.lock:
                self.works.remove(work)
                if self.width and not self.works:
                    self._rewrite("")

    def _tick(self) -> None:
        while self.ticking:
            time.sleep(_TICK_S)
            with self.lock, contextlib.suppress(OSError, ValueError):  # the stream may be closed
                self.ticking = bool(self.works)
                if self.works:
                    self._show()

    def _show(self) -> None:
        now_s = time.monotonic()
        waited_s = now_s - min(work.started_s for work in self.works)
        text = "; ".join(str(work) for work in dict.fromkeys(self.works))
        every_s = _LOG_EVERY_S if waited_s < _LONG_S else _LONG_LOG_EVERY_S
        if waited_s > _QUIET_S and is_watched():
            self._rewrite(text[: shutil.get_terminal_size((120, 24)).columns - 1])
        elif waited_s > _QUIET_S and now_s - self.logged_s > every_s:
            self.logged_s = now_s
            print(text, file=sys.stderr, flush=True)

    def _rewrite(self, text: str) -> None:
        print(f"\r{text:<{self.width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        self.width = len(text)


class _Compiler:
    work: _Work | None = None
    ended_s = 0.0
    is_shown_elsewhere = False
    paused_s = 0.0


_LINE = _Line()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LINE.__init__)  # type: ignore[misc]


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return type(sys.stderr).__module__.startswith("ipykernel") or bool(
        sys.stderr and sys.stderr.isatty()
    )


@contextlib.contextmanager
def progress_bar(title: str, total: float, shown: bool | None) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the amount done and, optionally, a note.

    If `shown` is None, the line is shown in a terminal or a notebook, and not in a log.
    """
    work = _Work(title, total)

    def update(done: float, note: str = "") -> None:
        work.done, work.note = done, note

    visible = is_watched() if shown is None else shown
    with _LINE.showing(work) if visible else contextlib.nullcontext():
        yield update


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Show that kernels compile. Those that follow each other closely count as one wait."""
    work = _Compiler.work
    if work is None or (work not in _LINE.works and time.monotonic() - _Compiler.ended_s > 5):
        work = _Compiler.work = _Work(_COMPILING)
    try:
        with contextlib.nullcontext() if _Compiler.is_shown_elsewhere else _LINE.showing(work):
            yield
    finally:
        _Compiler.ended_s = time.monotonic()


def leave_progress_to(process: int) -> None:
    """In a worker, say nothing: its line would be written over the one of that process."""
    _Compiler.is_shown_elsewhere = os.getpid() != process


@contextlib.contextmanager
def paused_clock() -> Iterator[None]:
    """Stop `working_clock_s`."""
    before_s, started_s = _Compiler.paused_s, time.perf_counter()
    try:
        yield
    finally:
        _Compiler.paused_s = before_s + time.perf_counter() - started_s


def working_clock_s() -> float:
    """A clock that stands still while kernels compile or load."""
    return time.perf_counter() - _Compiler.paused_s
