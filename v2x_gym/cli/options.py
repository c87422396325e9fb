"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Scenario = Annotated[
    str | None,
    Option(help="A preset (highway, congested, paper) or a scenario file.", show_default="highway"),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
NodeBudget = Annotated[int, Option(help="The most nodes that optimal explores in an epoch.")]
TrustPickle = Annotated[
    bool, Option("--trust-pickle", help="Accept a stable-baselines3 .zip, which can run code.")
]
Episode = Annotated[
    Path | None, Option(help="An episode file or a folder of them, to play instead.")
]
