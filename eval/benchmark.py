"""Measure every speed and memory target in one run, on `highway`.

    python eval/benchmark.py [stepping solving online deciding hard_epochs starting ...]

Targets are ratios between things measured side by side, so they carry over between machines. Run
it on an otherwise idle one, under Linux. It prints a Markdown table, and exits with 1 if a target
is missed.
"""

import os
import platform
import sys
import time

from measures.roads import roads, vehicles
from measures.solving import deciding, hard_epochs, solving
from measures.starting import reading_traces, starting
from measures.stepping import candidates, editing, online, stepping, training

from v2x_gym._tables import markdown_table


def main() -> None:
    started, rows = time.monotonic(), []
    chosen = sys.argv[1:]
    for measure in (
        stepping,
        candidates,
        solving,
        online,
        roads,
        vehicles,
        editing,
        deciding,
        hard_epochs,
        starting,
        training,
        reading_traces,
    ):
        if chosen and measure.__name__ not in chosen:
            continue
        print(f"measuring {measure.__name__}", file=sys.stderr)
        rows += measure()
    table = [[*row[:3], "yes" if row[3] else "**no**"] for row in rows]
    print(markdown_table([["on `highway`, unless named", "measured", "target", "met"], *table]))
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print(f"\n{machine}; {time.monotonic() - started:.0f} s")
    sys.exit(not all(row[3] for row in rows))


if __name__ == "__main__":
    main()
