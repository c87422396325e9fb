"""Make any options observation one that our networks can read.

Some of its columns are flags and numbers of rows, which a user's wrapper may have disturbed.
"""

from v2x_gym._jit import kernel
from v2x_gym.compat.options_view import split_parts
from v2x_gym.compat.scorer_layout import CLAIM, SLOT
from v2x_gym.model.rows import Floats
from v2x_gym.views.candidates.pending import Link

_ROW, _HELPER = Link._fields.index("row"), Link._fields.index("helper")


def tidy(observations: Floats) -> None:
    """Mend a batch in place. What an environment shows of a request stays as it is."""
    for _, *tables in zip(*split_parts(observations), strict=True):
        _tidy(*tables)


@kernel
def _tidy(options: Floats, pending: Floats, links: Floats) -> None:
    listed, requests, linked = _trim(options, 1), _trim(pending, 1), _trim(links, 0)
    for row in range(listed):
        options[row, SLOT] = _whole(options[row, SLOT], linked)
    for row in range(requests):
        pending[row, CLAIM] = max(pending[row, CLAIM], 0.0)
    for row in range(linked):
        links[row, _ROW] = _whole(links[row, _ROW], requests - 1)
        links[row, _HELPER] = _whole(links[row, _HELPER], linked - 1)


@kernel
def _trim(table: Floats, least: int) -> int:
    """Keep and count the first rows, as many as agree best with the flags of presence."""
    count, evidence, most = least, 0.0, 0.0
    for row in range(least, len(table)):
        evidence += table[row, 0] - 0.5
        if evidence > most:
            count, most = row + 1, evidence
    table[:count, 0] = 1.0
    table[count:] = 0.0
    return count


@kernel
def _whole(value: float, most: int) -> int:
    return round(min(max(value, 0.0), most))
