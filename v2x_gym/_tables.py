"""Tables as text, Markdown, LaTeX, HTML and CSV. Users' text stays plain text in each."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

Cells = list[list[str]]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


_LATEX_WIDTH, _LATEX_CELL = 80, 14
"""In digits. The first fits the 345 points of LaTeX's article class, and so any journal."""
_HTML_ROWS = 60


class Table(NamedTuple):
    """Cells, with the header first, between a caption and notes."""

    caption: str
    cells: Cells
    notes: Sequence[str] = ()

    def without(self, *titles: str) -> "Table":
        """The other columns."""
        kept = [at for at, title in enumerate(self.cells[0]) if title not in titles]
        return self._replace(cells=[[row[at] for at in kept] for row in self.cells])

    def text(self) -> str:
        """For a terminal."""
        caption, cells, notes = self._escaped(str)
        return "\n".join([caption, "", *aligned(cells), "", *notes]).rstrip()

    def markdown(self) -> str:
        """With the notes as a list."""
        caption, cells, notes = self._escaped(_markdown)
        listed = "".join(f"- {line}\n" for line in notes)
        return f"{caption}\n\n{markdown_table(cells)}\n\n{listed}"

    def html(self, most_rows: int | None = _HTML_ROWS) -> str:
        """For a notebook or a page. The classes keep a `$` from being typeset."""
        caption, (header, *rows), notes = self._escaped(html.escape)
        if most_rows and len(rows) > most_rows:
            rows, notes = rows[:most_rows], [f"{len(rows) - most_rows:,} more rows follow.", *notes]
        head = "".join(f'<th style="white-space:normal">{cell}</th>' for cell in header)
        body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n" for row in rows)
        return (
            '<div class="v2x-table tex2jax_ignore mathjax_ignore">'
            + f"<p><strong>{caption}</strong></p>" * bool(caption)
            + '<div style="overflow-x:auto"><table style="white-space:nowrap">'
            + f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>"
            + "".join(f'<p style="font-size:85%;margin:.3em 0">{line}</p>' for line in notes)
            + "</div>"
        )

    def latex(self) -> str:
        """A `table*` that needs only booktabs. Columns that do not fit go on in a second block."""
        caption, cells, notes = self._escaped(str)
        lines = [r"\begin{table*}", rf"\caption{{{_latex(caption)}.}}", r"\centering\footnotesize"]
        lines.append(r"\setlength{\tabcolsep}{2pt}")
        for block in _blocks(cells):
            header, *rows = (" & ".join(row) + r" \\" for row in zip(*block, strict=True))
            columns = r"@{\extracolsep{\fill}}l" + "r" * (len(block) - 1) + "@{}"
            lines += [rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\toprule", header]
            lines += [r"\midrule", *rows, r"\bottomrule", r"\end{tabular*}\par\smallskip"]
        lines += [rf"\parbox{{\linewidth}}{{\raggedright {_latex(' '.join(notes))}}}"]
        return "\n".join([*lines, r"\end{table*}"]) + "\n"

    def _escaped(self, escape: Any) -> "Table":
        def safe(text: str) -> str:
            return str(escape(printable(text)))

        cells = [[safe(cell) for cell in row] for row in self.cells]
        return Table(safe(self.caption), cells, [safe(line) for line in self.notes])


def _markdown(text: str) -> str:
    if re.fullmatch(r"[\w .,%-]* \[[\w .,%-]*\]", text) and "_" not in text:  # an interval
        return text
    return re.sub(r"([\\`*_\[\]<>|&#$~])", r"\\\1", text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in text)


def _blocks(cells: Cells) -> Iterator[Cells]:
    """Columns in LaTeX, with long cells wrapped. Each block begins with the first column."""
    columns = list(zip(*cells, strict=True))
    for widest in (_LATEX_WIDTH, _LATEX_CELL):
        wrapped = [_wrapped(column, widest) for column in columns]
        widths = [1 + max(_digits(line) for cell in own for line in cell) for own in wrapped]
        if sum(widths) <= _LATEX_WIDTH:
            break
    first, *others = (
        [_stacked(cell, "r" if at else "l") for cell in own] for at, own in enumerate(wrapped)
    )
    block, used = [first], widths[0]
    for column, width in zip(others, widths[1:], strict=True):
        if used + width > _LATEX_WIDTH:
            yield block
            block, used = [first], widths[0]
        block, used = [*block, column], used + width
    yield block


def _digits(line: str) -> float:
    """About how many digits are as wide as a line in print."""
    narrow, wide = (
        len(re.findall(r"[][ .,()ijlft-]", line)),
        len(re.findall(r"[A-Zmw%#&<>+=@]", line)),
    )
    return cell_len(line) - 0.35 * narrow + 0.65 * wide


def _wrapped(column: Sequence[str], widest: int) -> Cells:
    """An interval stays on one line. The header is no wider than its cells, or its longest word."""

    def wrap(text: str, width: int) -> list[str]:
        kept_whole = re.sub(r"\[.*?\]", lambda found: found[0].replace(" ", "\0"), text)
        return [line.replace("\0", " ") for line in textwrap.wrap(kept_whole, width)] or [""]

    body = [wrap(cell, widest) for cell in column[1:]]
    words = re.findall(r"\[.*?\]|\S+", column[0])
    width = max(map(len, ["-", *words, *(line for cell in body for line in cell)]))
    return [wrap(column[0], min(width, widest)), *body]


def _stacked(lines: Sequence[str], side: str) -> str:
    if len(lines) == 1:
        return _latex(lines[0])
    joined = r"\\".join(map(_latex, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}"


def number(value: float | None, digits: int = 3) -> str:
    """A value to a few significant digits."""
    if value is None:
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e4:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}") if value else "0"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def with_interval(value: float | None, ends: Sequence[float] | None) -> str:
    """A ratio, and its interval if it has one."""
    if value is None:
        return "-"
    return f"{value:.3f} [{ends[0]:.3f}, {ends[1]:.3f}]" if ends else f"{value:.3f}"


def aligned(table: Cells) -> list[str]:
    """Lines with the first column flush left and the others flush right."""
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        pads = [" " * (width - cell_len(cell)) for width, cell in zip(widths, row, strict=True)]
        rest = (pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + pads[0], *rest]).rstrip())
    return lines


def markdown_table(table: Cells) -> str:
    """Cells that are already escaped, as a Markdown table."""
    rule = ["---", *["--:"] * (len(table[0]) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [table[0], rule, *table[1:]])


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows that all have the same keys."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_csv_cell, row.values()) for row in rows)
    return out.getvalue()


def printable(text: str) -> str:
    """Spell out control characters, which could break a line or steer a terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def _csv_cell(value: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r") else value
    return "" if value is None or math.isnan(value) else value
