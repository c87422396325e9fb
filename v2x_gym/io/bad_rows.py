"""A few bad rows are left out with a warning. Many mean that the file is misunderstood."""

from dataclasses import dataclass

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike

_MOST = 0.1


@dataclass
class BadRows:
    """The rows of a file that cannot be used, and the place and cause of the first."""

    path: PathLike
    count: int = 0
    first: str = ""

    def add(self, fault: str, count: int = 1) -> None:
        """Note rows that are left out."""
        self.count, self.first = self.count + count, self.first or fault

    def check(self, rows: int) -> None:
        """Refuse the file if too many of its rows so far are bad."""
        if self.count > max(_MOST * rows, rows > 1):
            share = f" ({self.count:,} of {rows:,} rows are bad)" if self.count > 1 else ""
            raise InputError(f"{self.path}: {self.first}{share}")

    def settle(self, rows: int) -> int:
        """At the end of the file, refuse it or warn. Return the number of bad rows."""
        self.check(rows)
        if self.count:
            which = f"{self.count:,} bad rows are" if self.count > 1 else "1 bad row is"
            warn(f"{self.path}: {which} left out: {self.first}")
        return self.count
