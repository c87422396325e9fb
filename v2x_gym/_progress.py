"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from v2x_gym._kernel_cache import working_clock_s

_QUIET_S = 2.0


@contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the amount done and, optionally, a note.

    Where standard error is a log and not a terminal, a note is printed at each tenth instead,
    once the work has lasted a few seconds.
    """
    console, tenths, started_s = Console(stderr=True), 0, working_clock_s()
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    live = shown and console.is_terminal
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(title, total=total, note="")

    def update(done: float, note: str = "") -> None:
        nonlocal tenths
        bar.update(task, completed=done, note=note)
        lasting = working_clock_s() - started_s > _QUIET_S
        if shown and not live and lasting and note and min(10 * done // total, 10) > tenths:
            tenths = int(min(10 * done // total, 10))
            console.print(f"{title}: {10 * tenths}%, {note}", markup=False, highlight=False)

    if live:
        with bar:
            yield update
    else:
        yield update
