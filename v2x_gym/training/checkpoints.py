"""The state of an unfinished run, in one file, so that a kill leaves it whole."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from v2x_gym.policies.neural.actor import load_weights
from v2x_gym.policies.neural.runs import (
    WEIGHTS,
    Progress,
    Run,
    read_arrays,
    write_arrays,
    write_run,
)

CHECKPOINT = "checkpoint.npz"


def save(folder: Path, run: Run, network: Any) -> None:
    """Write the checkpoint, then the weights and the record."""
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    moments = {
        f"optimizer/{index}/{name}": tensor.numpy()
        for index, state in network.optimizer.state_dict()["state"].items()
        for name, tensor in state.items()
    }
    extras = {"progress": np.array(run.progress.model_dump_json()), "random": torch.get_rng_state()}
    write_arrays(folder / CHECKPOINT, weights | moments | extras)
    write_arrays(folder / WEIGHTS, weights)
    write_run(folder, run)


def restore(folder: Path, run: Run, network: Any) -> Progress:
    """Load the checkpoint into a network and its optimizer, and say how far it had come."""
    if not (folder / CHECKPOINT).exists():
        if (folder / WEIGHTS).exists():
            load_weights(network, read_arrays(folder / WEIGHTS), folder / WEIGHTS)
        return run.progress
    arrays = read_arrays(folder / CHECKPOINT)
    load_weights(network, arrays, folder / CHECKPOINT)
    saved = network.optimizer.state_dict()
    for key, array in arrays.items():
        if key.startswith("optimizer/"):
            _, index, name = key.split("/")
            saved["state"].setdefault(int(index), {})[name] = torch.from_numpy(array)
    network.optimizer.load_state_dict(saved)
    torch.set_rng_state(torch.from_numpy(arrays["random"]))
    return Progress.model_validate_json(str(arrays["progress"]))
