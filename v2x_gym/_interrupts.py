"""Keep Ctrl-C from being lost.

Python drops an exception that is raised in a finalizer or in a callback from C. The compiler runs
very many of both.
"""

import _thread
import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_AGAIN_S = 0.01


class _Dropped:
    is_due = False


@functools.cache
def _repeat_dropped_interrupts() -> None:
    """From now on, a dropped interrupt is sent again. Other exceptions are reported as before."""
    report = sys.unraisablehook

    def repeat() -> None:
        time.sleep(_AGAIN_S)  # until the finalizer has ended
        if _Dropped.is_due:
            _Dropped.is_due = False
            _thread.interrupt_main()

    def notice(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt and not sys.is_finalizing():
            _Dropped.is_due = True
            _thread.start_new_thread(repeat, ())  # `threading` takes locks that may be held here
        else:
            report(dropped)

    sys.unraisablehook = notice


@contextlib.contextmanager
def keeping_interrupts() -> Iterator[None]:
    """An interrupt in the block leaves it, even if a library turned it into another error."""
    _repeat_dropped_interrupts()
    if threading.current_thread() is not threading.main_thread() or not callable(
        handler := signal.getsignal(signal.SIGINT)
    ):
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            _Dropped.is_due = False
            raise raised[0] from None
