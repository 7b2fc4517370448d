"""Results that print as a table, show in a notebook, and export to CSV and LaTeX."""

import html
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_NUMBER = r"(-?[\d.]+)(?:e([-+]\d+))?"
_SYMBOLS = {
    "αβγδεϵζηθϑ": "alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta",
    "ικλμµνξπρ": "iota kappa lambda mu mu nu xi pi rho",
    "στυφϕχψω": "sigma tau upsilon varphi phi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    "×±·≤≥≠≈∞√∂∇→∈": "times pm cdot leq geq neq approx infty surd partial nabla to in",
}
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "−": "$-$"}
    | {c: f"${c}$" for c in "<>|"}
    | {
        c: rf"$\{name}$"
        for symbols, names in _SYMBOLS.items()
        for c, name in zip(symbols, names.split(), strict=True)
    }
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))  # TeX has no names for these
    | {c: f"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {c: f"$^{digit}$" for digit, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
)


class Shape(str):
    """A grid's, as text. In a CSV it is plain ASCII."""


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

    def _text(self, show: Callable[[Any, str], str] | None = None) -> list[tuple[str, ...]]:
        """The heading, and then the rows."""
        columns = [
            [(show or _show)(cell, c.format) for cell in (c.name, *c.cells)]
            for c in self._columns()
        ]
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
        """The table as CSV, with every digit.

        Parameters
        ----------
        path : str or Path, optional
            A file to write it to as well.

        Returns
        -------
        str
        """
        rows = zip(*(map(_csv, (c.name, *c.cells)) for c in self._columns()), strict=True)
        text = "".join((",".join(row) or '""') + "\n" for row in rows)
        # Without the mark, a spreadsheet on Windows would not read anything but ASCII as UTF-8.
        return _write(text, path, "utf-8" if text.isascii() else "utf-8-sig")

    def to_latex(self, path: str | Path | None = None) -> str:
        """The table as a `tabular` that needs no package.

        Parameters
        ----------
        path : str or Path, optional
            A file to write it to as well.

        Returns
        -------
        str
        """
        heading, *rows = (" & ".join(row) + r" \\" for row in self._text(_latex))
        # After \\, a row that begins with a bracket would be read as an argument.
        rows = ["{}" * row.startswith(("[", "*")) + row for row in rows]
        begin = rf"\begin{{tabular}}{{{'r' * len(self._columns())}}}"
        lines = [begin, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        notes = [f"% {line}" for note in self._notes() for line in note.splitlines()]
        return _write("\n".join([*lines, *notes, ""]), path)


def _show(cell: Any, spec: str) -> str:
    if isinstance(cell, float | np.floating):
        return format(float(cell), spec)
    return "" if cell is None else " ".join(str(cell).split())


def _whole(cell: Any) -> Any:
    """`cell` with lists for its arrays, which would print only a few digits of a few entries."""
    if isinstance(cell, Mapping):
        return {key: _whole(entry) for key, entry in cell.items()}
    if type(cell) in (list, tuple):
        return type(cell)(map(_whole, cell))
    if not hasattr(cell, "__array__"):
        return cell
    array = np.asanyarray(cell)
    return (array.astype(str) if array.dtype.kind in "mM" else array).tolist()


def _csv(cell: Any) -> str:
    cell = _whole(cell)
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):  # for arrays inside objects
        text = "" if cell is None else re.sub(r"\r\n?", "\n", str(cell))
    # A spreadsheet evaluates text that begins like a formula, unless an apostrophe comes first.
    formula = text.lstrip().startswith(tuple("=+-@")) and not isinstance(cell, Number)
    text = "'" + text if formula and not re.fullmatch(_NUMBER, text) else text
    text = text.replace("×", "x") if isinstance(cell, Shape) else text
    # Some spreadsheets split at semicolons or tabs, too.
    return '"' + text.replace('"', '""') + '"' if re.search('[,;\t"\n]', text) else text


def _latex(given: Any, spec: str) -> str:
    cell = _show(given, spec)
    text = isinstance(given, str) and not isinstance(given, Shape)
    if not text and (number := re.fullmatch(_NUMBER, cell)):
        return rf"${number[1]} \times 10^{{{int(number[2])}}}$" if number[2] else f"${cell}$"
    return cell.translate(_LATEX)


def _write(text: str, path: str | Path | None, encoding: str = "utf-8") -> str:
    if path is not None:
        Path(path).write_text(text, encoding=encoding)
    return text
