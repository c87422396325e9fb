"""The paper's seven experiments, each as a figure and a CSV file.

    python eval/paper --out runs/paper

docs/model/paper.md sets the results beside the paper's claims.
"""

import argparse
import time
from pathlib import Path

import rsu_tier
import vehicle_tier
from results import draw, write_csv

EXPERIMENTS = (
    vehicle_tier.deadline,
    vehicle_tier.subtasks,
    vehicle_tier.v2v_link,
    vehicle_tier.request_cpu,
    rsu_tier.requests,
    rsu_tier.bandwidth,
    rsu_tier.subchannel_width,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--epochs", type=int, default=400, help="instances for each point")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()
    if any(arguments.out.glob("[1-7]-*")) and not arguments.overwrite:
        parser.error(f"{arguments.out} holds results already; pass --overwrite to replace them")
    if arguments.epochs < 20:
        parser.error("--epochs must be at least 20")

    for number, experiment in enumerate(EXPERIMENTS, start=1):
        started = time.monotonic()
        result = experiment(arguments.epochs, arguments.seed)
        stem = arguments.out / f"{number}-{experiment.__name__.replace('_', '-')}"
        write_csv(result, stem.with_suffix(".csv"))
        draw(result, stem.with_suffix(".png"))
        print(f"wrote {stem}.csv and .png in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
