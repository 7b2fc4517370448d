"""Results that print as a table, show in a notebook, and export to CSV and LaTeX."""

import csv
import html
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "×": r"$\times$",
}


class Column(NamedTuple):
    """`format` applies to the floats among the `cells`. None is a blank."""

    name: str
    cells: Sequence[Any]
    format: str = ".8g"


class Table:
    """A result made of columns, with notes beneath them."""

    def _columns(self) -> list[Column]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def _text(self) -> list[tuple[str, ...]]:
        """The heading, and then the rows."""
        columns = [[c.name, *(_show(cell, c.format) for cell in c.cells)] for c in self._columns()]
        return list(zip(*columns, strict=True))

    def __repr__(self) -> str:
        rows = self._text()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

        heading, *rows = self._text()
        body = "".join(line(row, "td") for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<table><thead>{line(heading, 'th')}</thead><tbody>{body}</tbody></table>{notes}"

    def to_csv(self, path: str | Path | None = None) -> str:
        """The table with every digit, also written to `path` if there is one."""
        columns, text = self._columns(), io.StringIO()
        rows = zip(*([c.name, *(_show(x, "") for x in c.cells)] for c in columns), strict=True)
        csv.writer(text, lineterminator="\n").writerows(rows)
        return _write(text.getvalue(), path)

    def to_latex(self, path: str | Path | None = None) -> str:
        """A `tabular` that needs no package, also written to `path` if there is one."""
        heading, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in self._text())
        # After \\, a row that begins with a bracket would be read as an argument.
        rows = ["{}" * row.startswith(("[", "*")) + row for row in rows]
        begin = rf"\begin{{tabular}}{{{'r' * len(self._columns())}}}"
        lines = [begin, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return _write("\n".join([*lines, *(f"% {note}" for note in self._notes()), ""]), path)


def _show(cell: Any, spec: str) -> str:
    if isinstance(cell, float | np.floating):
        return format(float(cell), spec)
    if isinstance(cell, np.ndarray) and not spec:
        return str(cell.tolist())
    return "" if cell is None else " ".join(str(cell).split())


def _latex(cell: str) -> str:
    if number := re.fullmatch(r"(-?[\d.]+)(?:e([-+]\d+))?", cell):
        return rf"${number[1]} \times 10^{{{int(number[2])}}}$" if number[2] else f"${cell}$"
    return cell.translate(str.maketrans(_LATEX))


def _write(text: str, path: str | Path | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
