"""Tables as statsmodels summaries, in which users' names stay text in every format.

A summary has a title, two tables and notes. The upper table holds the *facts*, as two labels with
their values in each row. The lower one is the *body*, with a row of headings and a column of names.

Old pickles name `Summary` and `_Table` in this module, and hold their attributes.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from csregression._arrays import Floats

_LATEX_ESCAPES = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_NEGATIVE_NUMBER = re.compile(r"-([\d.]+(e[-+]\d+)?|inf)")
#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Spell out line breaks and other control characters, which would start a row or a command."""
    return _CONTROL_CHARACTER.sub(lambda match: ascii(match[0]).strip("'"), text)


def for_latex(text: str) -> str:
    """Escape the characters that LaTeX would take for markup."""
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def for_matplotlib(label: str) -> str:
    """Keep dollar signs from starting mathematics, and a first underscore from hiding the label."""
    escaped = label.replace("$", r"\$")
    return " " + escaped if label.startswith("_") else escaped


def to_csv(rows: list[list[str]]) -> str:
    """Return the rows as CSV, in which no cell is a formula for a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow([_for_spreadsheet(cell) for cell in row])
    return text.getvalue()


def _for_spreadsheet(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    if cell.lstrip().startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


#: A table's text, row by row.
Cells = list[list[str]]

#: The width of the notes as plain text, and the least width of the tables.
_PAGE_WIDTH = 78
_LEAST_NUMBER_WIDTH = 9
_COLUMN_GAP = "  "
_TEXT_STYLE = {
    "data_fmts": ["%s"],
    "colsep": _COLUMN_GAP,
    "table_dec_above": "=",
    "table_dec_below": "=",
}
#: The columns that are shown to three decimals, however small their numbers are.
_TEST_HEADINGS = ("z", "t", "P>|z|", "P>|t|")
#: Numbers outside this range are shown with an exponent.
_LEAST_DECIMAL = 1e-3
_MOST_DECIMAL = 1e5


class Summary(statsmodels_summary.Summary):
    """A statsmodels summary whose exports escape their text, which the base class does not."""

    def __init__(self, title: str, facts: Cells, body: Cells, notes: list[str]) -> None:
        """Lay out the two tables as plain text, and number the notes."""
        super().__init__()
        self._title = title
        self._facts = facts
        self._body = body
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self.tables = _text_tables(title, facts, body)
        wrapped = [
            textwrap.fill(note, _PAGE_WIDTH, subsequent_indent="    ") for note in self._notes
        ]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if notes else None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add lines of text below the notes, in every format."""
        self._notes += [printable(line) for line in etext]
        earlier = [self.extra_txt] if self.extra_txt else []
        self.extra_txt = "\n".join([*earlier, *etext])

    def as_text(self) -> str:
        """Return plain text."""
        facts, body = self.tables
        # The rule above the body also closes the facts.
        table_lines = facts.as_text().splitlines()[:-1] + body.as_text().splitlines()
        lines = [line.rstrip() for line in table_lines]
        if self.extra_txt:
            lines += ["", self.extra_txt]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML."""
        lines = [f'<table class="simpletable"><caption>{html.escape(self._title)}</caption>']
        lines += [_html_row(row, ["th", "td", "th", "td"]) for row in self._facts]
        lines += ["</table>", '<table class="simpletable">']
        headings, *rows = self._body
        lines.append(_html_row(headings, ["th"] * len(headings)))
        lines += [_html_row(row, ["th"] + ["td"] * (len(row) - 1)) for row in rows]
        lines.append("</table>")
        lines += [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join(lines)

    def as_latex(self) -> str:
        """Return LaTeX that needs the booktabs package."""
        headings, *rows = self._body
        fact_lines = [_latex_row(row) for row in self._facts]
        body_lines = [_latex_row(headings), r"\midrule"] + [_latex_row(row) for row in rows]
        lines = [r"\begin{center}", rf"\textbf{{{for_latex(self._title)}}}", ""]
        lines += _latex_tabular("lrlr", fact_lines)
        lines += _latex_tabular("l" + "r" * (len(headings) - 1), body_lines)
        lines.append(r"\end{center}")
        lines += [rf"\par\noindent {for_latex(note)}" for note in self._notes]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return CSV. Text that a spreadsheet would run as a formula starts with an apostrophe."""
        notes = [[note] for note in self._notes]
        return to_csv([[self._title], *self._facts, [], *self._body, [], *notes])


class _Table(SimpleTable):
    """One table of a summary, whose exports escape their text too. Only the facts have a title."""

    def as_html(self, **options: Any) -> str:
        """Return the table as HTML."""
        return self._escaped(html.escape).as_html(**options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return the table as LaTeX."""
        # The base class would escape the escapes.
        options["replacements"] = {}
        return self._escaped(for_latex).as_latex_tabular(center, **options)

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV."""
        rows = [[str(cell) for cell in row] for row in self.data]
        if self.title:
            rows.insert(0, [self.title])
        return to_csv(rows)

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        """Return statsmodels' own table of the same cells, with ``escape`` applied to each."""
        cells = [[escape(str(cell)) for cell in row] for row in self.data]
        if self.title:
            return SimpleTable(cells, title=self.title)
        headings, *rows = cells
        return SimpleTable(
            [row[1:] for row in rows], headers=headings[1:], stubs=[row[0] for row in rows]
        )


def build(
    title: str,
    facts: Mapping[str, Any],
    names: list[str],
    columns: Mapping[str, Any],
    notes: list[str],
) -> Summary:
    """Return a summary with the ``facts`` above a table that has one row for each of ``names``.

    ``columns`` holds, under each heading, one number or one finished text for each name.
    """
    body = [["", *columns]]
    for j, name in enumerate(names):
        cells = [_format_cell(values[j], heading) for heading, values in columns.items()]
        body.append([name, *cells])
    return Summary(
        title,
        _printable_cells(_two_facts_a_row(facts)),
        _printable_cells(body),
        [printable(note) for note in notes],
    )


def limit_columns(limits: Floats, alpha: float) -> dict[str, Floats]:
    """Return the two columns of ``limits`` (p, 2), under the headings that statsmodels uses."""
    return {f"[{alpha / 2:g}": limits[:, 0], f"{1 - alpha / 2:g}]": limits[:, 1]}


def chi2_columns(tests: pd.DataFrame) -> dict[str, Any]:
    """Return a summary's columns for ``tests``, each with a "statistic", a "df" and a "pvalue"."""
    return {
        "chi2": tests["statistic"].tolist(),
        "df": [f"{df:.4g}" for df in tests["df"]],
        "P>chi2": [f"{pvalue:.3f}" for pvalue in tests["pvalue"]],
    }


def _two_facts_a_row(facts: Mapping[str, Any]) -> Cells:
    """Set the first half of the facts on the left, and the second half beside them."""
    pairs = [[f"{label}:", str(value)] for label, value in facts.items()]
    if len(pairs) % 2 == 1:
        pairs.append(["", ""])
    half = len(pairs) // 2
    return [left + right for left, right in zip(pairs[:half], pairs[half:], strict=True)]


def _printable_cells(cells: Cells) -> Cells:
    """Spell out the control characters in every cell."""
    return [[printable(cell) for cell in row] for row in cells]


def _format_cell(value: float | str, heading: str) -> str:
    """Return a number as text, with the digits that suit its size and its column."""
    if isinstance(value, str):
        return value
    if heading in _TEST_HEADINGS and abs(value) < _MOST_DECIMAL:
        return f"{value:.3f}"
    if value == 0 or _LEAST_DECIMAL <= abs(value) < _MOST_DECIMAL:
        return f"{value:.4f}"
    return f"{value:.3e}"


def _html_row(cells: list[str], tags: list[str]) -> str:
    """Return one row of an HTML table, with each cell in its tag."""
    tagged = [f"<{tag}>{html.escape(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=True)]
    return f"<tr>{''.join(tagged)}</tr>"


def _latex_row(cells: list[str]) -> str:
    """Return one row of a LaTeX table."""
    return " & ".join(for_latex(cell) for cell in cells) + r" \\"


def _latex_tabular(alignments: str, lines: list[str]) -> list[str]:
    """Return the ``lines`` of a LaTeX table between its opening and its close."""
    opening = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule"]
    return [*opening, *lines, r"\bottomrule", r"\end{tabular}", ""]


def _text_tables(title: str, facts: Cells, body: Cells) -> list[SimpleTable]:
    """Return the facts and the body as tables whose plain text has one width."""
    fact_widths, body_widths = _padded_widths(facts, body)
    facts_table = _Table(
        facts, title=title, txt_fmt=_TEXT_STYLE | {"colwidths": fact_widths, "data_aligns": "lr"}
    )
    headings, *rows = body
    if not rows:
        # statsmodels cannot lay out a table without a row.
        rows = [[""] * len(headings)]
    body_table = _Table(
        [row[1:] for row in rows],
        headers=headings[1:],
        stubs=[row[0] for row in rows],
        txt_fmt=_TEXT_STYLE | {"colwidths": body_widths, "data_aligns": "r", "header_align": "r"},
    )
    return [facts_table, body_table]


def _padded_widths(facts: Cells, body: Cells) -> tuple[list[int], list[int]]:
    """Return the widths of both tables' columns, padded so that the tables are equally wide.

    The padding goes to the facts' two columns of values, and to the body's column of names.
    """
    fact_widths = _column_widths(facts)
    name_width, *number_widths = _column_widths(body)
    body_widths = [name_width] + [max(width, _LEAST_NUMBER_WIDTH) for width in number_widths]
    full_width = max(_PAGE_WIDTH, _table_width(fact_widths), _table_width(body_widths))

    body_widths[0] += full_width - _table_width(body_widths)
    padding = full_width - _table_width(fact_widths)
    fact_widths[1] += padding // 2
    fact_widths[3] += padding - padding // 2
    return fact_widths, body_widths


def _column_widths(cells: Cells) -> list[int]:
    """Return the length of the longest text in each column."""
    return [max(len(cell) for cell in column) for column in zip(*cells, strict=True)]


def _table_width(column_widths: list[int]) -> int:
    """Return the width of a table as plain text, with the gaps between its columns."""
    return sum(column_widths) + len(_COLUMN_GAP) * (len(column_widths) - 1)
