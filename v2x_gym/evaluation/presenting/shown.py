"""What all results have in common: they print, display in a notebook, and write themselves."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from v2x_gym._errors import require
from v2x_gym._output import PathLike, check_output, write_text
from v2x_gym._tables import Table
from v2x_gym.evaluation.presenting import notes


class Shown(ABC):
    """A result with a table."""

    @abstractmethod
    def _table(self) -> Table: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """All figures, as plain Python values."""

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_json(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write `to_dict` as JSON.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        text = json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"
        return delivered(text, path, overwrite)

    def to_markdown(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write the table in Markdown.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        return delivered(self._table().markdown(), path, overwrite)

    def to_latex(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write the table's main columns in LaTeX, as wide as the page. It needs `booktabs`.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        return delivered(self._printed_table().latex(), path, overwrite)

    def _printed_table(self) -> Table:
        table = self._table().without("miss %", "local %", "V2V %", "RSU %", "decide ms")
        return notes.for_a_paper(table)


def delivered(text: str, path: PathLike | None, overwrite: bool) -> str | None:
    """Write the text, or without a path return it."""
    if path is None:
        return text
    check_output(path, overwrite)
    write_text(path, text)
    return None


def frame(rows: Sequence[Mapping[str, Any]]) -> Any:
    """A pandas DataFrame."""
    return require("pandas", "pandas").DataFrame(rows)


_OF_ROADS = re.compile(r"cell|priority|task_class|cloud(_share\w*)?|handover(s|_share\w*)?")
"""Programs may count on the places of the other columns."""


def flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """With the two ends of each interval in columns of their own, and those of roads last."""
    cells = {}
    for key, value in row.items():
        if key.endswith("_ci"):
            cells[f"{key[:-3]}_low"], cells[f"{key[:-3]}_high"] = value or (None, None)
        else:
            cells[key] = value
    return dict(sorted(cells.items(), key=lambda cell: bool(_OF_ROADS.fullmatch(cell[0]))))
