import io
import time

import pytest

from v2x_gym import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


def shown_while_waiting(monkeypatch, stream, shown):
    """What is written during one long call that reports nothing."""
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(_progress, "_QUIET_S", 0.0)
    monkeypatch.setattr(_progress._LINE, "logged_s", -1e9)
    with _progress.progress_bar("solving", 4, shown) as bar:
        bar(1, "epoch 0")
        for _ in range(100 if shown or stream.__class__ is not io.StringIO else 6):
            time.sleep(0.1 * (not stream.getvalue()))
    return stream.getvalue()


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_wait_shows_in_place_where_someone_watches_and_is_then_wiped(monkeypatch, kind):
    written = shown_while_waiting(monkeypatch, kind(), None)
    assert written.startswith("\rsolving: 25%, ")
    assert "\n" not in written
    assert written.endswith("  \r")


def test_a_log_gets_lines_only_if_they_are_asked_for(monkeypatch):
    assert shown_while_waiting(monkeypatch, io.StringIO(), None) == ""
    assert shown_while_waiting(monkeypatch, io.StringIO(), True).endswith(" s, epoch 0\n")
