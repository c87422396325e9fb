"""The files that highD, inD, rounD, exiD and uniD keep beside `NN_tracks.csv`."""

import math
import re
from pathlib import Path

from v2x_gym._errors import InputError
from v2x_gym.io.tables import ReadTable
from v2x_gym.io.text import text_blocks


def frame_rate(path: str) -> float | None:
    """The frames a second, if `NN_recordingMeta.csv` is there."""
    if not (table := _beside(path, "recordingmeta", "framerate")):
        return None
    for chunk in table.chunks(["framerate"]):
        if 0 < (rate := float(table.numbers(chunk, ["framerate"])[0][0])) < math.inf:
            return rate
    raise InputError(f"{table.path}: frameRate: expected a number above 0")


def classes(path: str) -> dict[str, str]:
    """The class of each track, if `NN_tracksMeta.csv` is there."""
    if not (table := _beside(path, "tracksmeta", "class")):
        return {}
    key = next((own for own in ("trackid", "track_id", "id") if own in table.columns), None)
    if key is None:
        raise InputError(f"{table.path}: expected a column trackId or id")
    return {
        name.strip().removesuffix(".0"): kind
        for chunk in table.chunks([key, "class"])
        for name, kind in zip(chunk.cells[key], chunk.cells["class"], strict=True)
    }


def _beside(path: str, kind: str, column: str) -> ReadTable | None:
    own = Path(path)
    prefix = re.split(r"(?i)tracks(?!.*tracks)", own.name)[0]
    prefix = prefix if prefix != own.name else own.name.split("_")[0] + "_"
    names = [f"{prefix}{kind}.csv{packed}".lower() for packed in ("", ".gz")]
    for file in sorted(file for file in own.parent.glob("*") if file.name.lower() in names):
        blocks = text_blocks(file, 2**26)
        return ReadTable(file, blocks, lambda keys: keys if column in keys else None, column)
    return None
