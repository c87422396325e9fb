"""Profiles from tables with a row for each layer."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym.io.tables import Chunk, NoHeaderError, ReadTable, is_missing
from v2x_gym.io.text import text_blocks
from v2x_gym.io.workloads.profile import MAX_LAYERS, Layer, Profile, joined
from v2x_gym.model.rows import Floats

NEEDS = (
    "a profile needs a CSV file with a row for each layer, and a header with macs or cycles, and "
    "input_elements, input_bits or input_shape. Tools count FLOPs as 1 or 2 for each MAC, so "
    "convert those yourself. For a torch module, call v2x_gym.load_profile(module, example)"
)
_MAX_BYTES = 16 * 2**20
_SPELLINGS = {
    "macs": ("macs", "cycles", "forwardmacs"),
    "input_elements": ("inputelements", "inputbits", "inputshape", "inshape"),
    "parameters": ("parameters", "params"),
    "output": ("outputshape", "outshape"),
    "name": ("name", "layer", "layername"),
}
_TOTALS = ("total", "totals", "sum")
_UNIT = re.compile(r"([kKMG]?)\s*(?i:macs?|cycles?|elements?|bits?|param(?:eter)?s?|count|#)?")
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_ELEMENTWISE_MACS = 4
"""Adding, scaling or dividing costs at most this for each element."""


def has_layers(path: Path) -> bool:
    """Whether a file has the header of a table of layers."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(_open(path))
        except InputError:
            return False


def profile_of_table(path: Path) -> Profile:
    """No row can be spared, since each is a part of the network."""
    table = _open(path)
    columns, layers = _columns(table.columns), list[Layer]()
    counted = {role: own for role, own in columns.items() if role != "name" and "shape" not in own}
    for chunk in table.chunks(list(columns.values()), list(counted.values())):
        if len(chunk.lines) > MAX_LAYERS:
            raise InputError(f"{path}: more than the limit of {MAX_LAYERS:,} layers")
        layers = _layers(table, chunk, columns, _counts(table, chunk, counted))
    units = {"bits_per_element": 1} if "bits" in columns["input_elements"] else {}
    return Profile.parse({"name": path.stem, "layers": layers} | units, str(path))


def _open(path: Path) -> ReadTable:
    def recognise(keys: list[str]) -> list[str] | None:
        return keys if {"macs", "input_elements"} <= _columns(keys).keys() else None

    try:
        return ReadTable(path, text_blocks(path, _MAX_BYTES), recognise, "a layer's work and size")
    except NoHeaderError:
        raise InputError(f"{path}: {NEEDS}") from None


def _columns(keys: list[str]) -> dict[str, str]:
    written = {key.replace("_", ""): key for key in keys}
    return {
        role: written[name]
        for role, names in _SPELLINGS.items()
        for name in reversed(names)
        if name in written
    }


def _counts(table: ReadTable, chunk: Chunk, columns: dict[str, str]) -> dict[str, Floats]:
    """Columns of numbers, under the row of units if there is one."""
    values = {"parameters": np.full(len(chunk.lines), np.nan)}
    numbers = table.numbers(chunk, list(columns.values()), counts=True)
    for (role, name), column in zip(columns.items(), numbers, strict=True):
        if not (unit := _UNIT.fullmatch(table.units.get(name, ""))):
            raise InputError(
                f"{table.path}: {name}: expected a number, or a unit like k, M or G, "
                f"got {table.units[name]!r:.40} below the header"
            )
        values[role] = (column * _PREFIXES[unit[1]]).round() if unit[1] else column
    return values


def _layers(
    table: ReadTable, chunk: Chunk, columns: dict[str, str], values: dict[str, Floats]
) -> list[Layer]:
    if not chunk.lines:
        return []
    cells = {role: chunk.cells[name] for role, name in columns.items()}
    names, macs = cells.get("name", [""] * len(chunk.lines)), values["macs"]
    shapes = "input_elements" not in values
    sizes = _crossing(table, chunk, cells, values) if shapes else values["input_elements"]
    totals = np.array([name.strip(" :").lower() in _TOTALS for name in names], bool)
    parameters = _parameters(table, chunk, np.where(totals, 0, macs), values["parameters"], totals)
    layers: list[Layer] = []
    for row, line in enumerate(chunk.lines):
        if totals[row]:
            if not math.isclose(macs[row], sum(layer.macs for layer in layers), rel_tol=1e-3):
                raise table.fault(line, "this row of totals is not the sum of the layers above it")
        elif macs[row] != 0:  # a layer without work goes with its neighbour
            size, no_cut = sizes[row], shapes and sizes[row] == 0
            if no_cut or (not layers and (sizes[:row] > 0).any()):
                size = next(iter(sizes[sizes > 0]), 0)  # the network's own input
            given = {"macs": macs[row], "input_elements": size, "parameters": parameters[row]}
            known = {key: float(value) for key, value in given.items() if not math.isnan(value)}
            label = {"name": names[row].strip() or f"layer{len(layers) + 1}"}
            layer = Layer.parse(known | label, f"{table.path}: line {line}")
            layers.append(joined(layers.pop(), layer) if no_cut and layers else layer)
    return layers


def _parameters(
    table: ReadTable, chunk: Chunk, macs: Floats, listed: Floats, totals: Any
) -> Floats:
    """A row without work gives its parameters to the last row with work, or else to the first."""
    own = np.where(totals | np.isnan(listed), 0, listed)
    for row in np.flatnonzero(~np.isfinite(own) | (own < 0) | (own != own.round())).tolist():
        cause = f"parameters: expected a whole number of at least 0, got {own[row]:g}"
        raise table.fault(chunk.lines[row], cause)
    for row in np.flatnonzero(totals & (abs(listed - own.cumsum()) > 0.01 * listed)).tolist():
        warn(
            f"{table.path}: line {chunk.lines[row]}: the total of parameters is not used, "
            f"because the layers above it have {own[:row].sum():,.0f}"
        )
    working = np.where(macs != 0, np.arange(len(own)), np.argmax(macs != 0))
    return np.bincount(np.maximum.accumulate(working), own, len(own)).astype(float)


def _crossing(
    table: ReadTable, chunk: Chunk, cells: dict[str, list[str]], values: dict[str, Floats]
) -> Floats:
    """The elements that a cut before each row must send, or 0 where there can be no cut.

    Tools list the shape of an operation's first operand, which may be a bias, a weight or a scalar.
    The outputs of the rows above tell what the data is, and since when it has been waiting.
    """
    inputs = [_shape(cell) for cell in cells["input_elements"]]
    outputs = [_shape(cell) for cell in cells.get("output", [""] * len(inputs))]
    listed = np.array([math.prod(shape) for shape in inputs])
    sizes, made_by, last = listed.copy(), dict[float, int](), [math.nan]
    for row, (shape, output) in enumerate(zip(inputs, outputs, strict=True)):
        size, before, after = math.prod(shape), math.prod(last), math.prod(output)
        lacks_batch = last[:1] == [1] != shape[:1] and size > 0 and size not in made_by
        is_weight = row > 0 and size == values["parameters"][row] != before
        constant = size <= 1 or lacks_batch or is_weight
        elementwise = values["macs"][row] <= _ELEMENTWISE_MACS * after
        if size < after and after in made_by and (constant or elementwise):
            size = after
        elif constant:
            size = before if before > 1 else 0
        sizes[row] = size
        if size in made_by:
            waiting = sizes[made_by[size] + 1 : row]
            np.maximum(waiting, size, out=waiting)
        made_by[after] = row
        if not listed[row] <= 1:  # what is made from a scalar is not the data
            last = output
    changed = np.array(chunk.lines)[(values["macs"] > 0) & (sizes != listed) & (listed >= 0)]
    if len(changed):
        warn(
            f"{table.path}: line {changed[0]}: the input shape is not all that a cut there would "
            f"send, so the layers above decide that; this holds for {len(changed)} of its layers"
        )
    return sizes


def _shape(cell: str) -> list[float]:
    return [math.nan] if is_missing(cell) else [float(own) for own in re.findall(r"\d+", cell)]
