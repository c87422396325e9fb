"""Run the tutorials at a small size, or with --full as they are written, and keep their outputs."""

import argparse
import re
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

SMALL = "STEPS, EPISODES = 4096, 4"


def without_progress(outputs):
    """Of standard error, keep the warnings, without the place in the code that gave them."""
    for output in outputs:
        if output.get("name") == "stderr":
            output.text = "\n".join(re.findall(r"\w*Warning: .*", output.text))
        if output.get("text") != "":
            yield output


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true")
parser.add_argument("notebooks", type=Path, nargs="*")
arguments = parser.parse_args()

for path in arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook, started_s = nbformat.read(path, 4), time.monotonic()
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()) and not arguments.full:
            cell.source = SMALL
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(without_progress(cell.outputs))
    if arguments.full:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.monotonic() - started_s:.0f} s", flush=True)
