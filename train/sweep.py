"""Train every seed on every scenario, and compare the runs of each scenario.

    python train/sweep.py --scenarios highway congested --seeds 0 1 2 --jobs 2
    python train/sweep.py --seeds 0 1 2 3 4 5 6 7 --cluster tcp://127.0.0.1:8786

Run it again after an interruption: finished runs are kept, and the others go on from their last
checkpoint. On a cluster, every worker must see the output folder under the same path.
"""

import argparse
import sys
from pathlib import Path

import v2x_gym
from v2x_gym._output import write_text
from v2x_gym.evaluation.playing.workers import map_in_workers


def train_one(
    folder: Path, scenario: v2x_gym.Scenario, seed: int, steps: int, network: str
) -> Path:
    return v2x_gym.train(
        folder,
        scenario=scenario,
        seed=seed,
        steps=steps,
        network=network,
        resume=True,
        progress=False,
    )


def sweep(arguments: argparse.Namespace) -> None:
    scenarios = {Path(name).stem: v2x_gym.load_scenario(name) for name in arguments.scenarios}
    if len(scenarios) < len(arguments.scenarios):
        raise v2x_gym.InputError("two scenarios have the same name, and would share a folder")
    out, seeds = arguments.out.absolute(), list(dict.fromkeys(arguments.seeds))
    calls = [
        (out / name / f"seed-{seed}", scenario, seed, arguments.steps, arguments.network)
        for name, scenario in scenarios.items()
        for seed in seeds
    ]
    for folder in map_in_workers(train_one, calls, arguments.jobs, arguments.cluster):
        print(f"finished {folder}", file=sys.stderr)

    for name, given in zip(scenarios, arguments.scenarios, strict=True):
        runs = {f"seed-{seed}": out / name / f"seed-{seed}" for seed in seeds}
        comparison = v2x_gym.compare(
            runs | {"analytic": "analytic"},
            scenario=given,
            episodes=arguments.episodes,
            jobs=arguments.jobs,
            cluster=arguments.cluster,
        )
        write_text(out / name / "comparison.csv", comparison.to_csv())
        print(comparison, end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/sweep"))
    parser.add_argument("--scenarios", nargs="+", default=["highway"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--network", default="candidates")
    parser.add_argument("--episodes", type=int, default=500, help="for each comparison")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cluster", help="the address of a Dask scheduler")
    try:
        sweep(parser.parse_args())
    except (v2x_gym.InputError, v2x_gym.MissingExtraError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("stopped; the same command goes on from here")


if __name__ == "__main__":
    main()
