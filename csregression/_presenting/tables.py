"""Tables as statsmodels summaries, in which users' names stay text in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from csregression._arrays import Floats

_WIDTH = 78
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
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


class Summary(statsmodels_summary.Summary):
    """A statsmodels summary whose exports escape their text, which the base class does not."""

    def __init__(
        self, title: str, facts: list[list[str]], body: list[list[str]], notes: list[str]
    ) -> None:
        super().__init__()
        self._title, self._facts, self._body = title, facts, body
        self._notes = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
        self.tables = _text_tables(title, facts, body)
        wrapped = [textwrap.fill(note, _WIDTH, subsequent_indent="    ") for note in self._notes]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if notes else None

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add lines of text below the notes, in every format."""
        self._notes += [_printable(line) for line in etext]
        self.extra_txt = "\n".join([self.extra_txt, *etext] if self.extra_txt else etext)

    def as_text(self) -> str:
        """Return plain text."""
        facts, body = (table.as_text() for table in self.tables)
        lines = [line.rstrip() for line in [*facts.splitlines()[:-1], *body.splitlines()]]
        return "\n".join(lines + (["", self.extra_txt] if self.extra_txt else []))

    def as_html(self) -> str:
        """Return HTML."""

        def table(rows: list[list[str]], caption: str) -> str:
            lines = [f'<table class="simpletable">{caption}']
            for i, row in enumerate(rows):
                heads = [j % 2 == 0 if caption else i * j == 0 for j in range(len(row))]
                tags = ["th" if head else "td" for head in heads]
                cells = (f"<{t}>{html.escape(c)}</{t}>" for t, c in zip(tags, row, strict=True))
                lines.append(f"<tr>{''.join(cells)}</tr>")
            return "\n".join([*lines, "</table>"])

        tables = [table(self._facts, f"<caption>{self._title}</caption>"), table(self._body, "")]
        return "\n".join(tables + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        """Return LaTeX that needs the booktabs package."""

        def rows(cells: list[list[str]]) -> list[str]:
            return [" & ".join(map(_latex, row)) + r" \\" for row in cells]

        end = [r"\bottomrule", r"\end{tabular}", ""]
        lines = [r"\begin{center}", rf"\textbf{{{self._title}}}", ""]
        lines += [r"\begin{tabular}{lrlr}", r"\toprule", *rows(self._facts), *end]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(self._body[0]) - 1)}}}", r"\toprule"]
        lines += [*rows(self._body[:1]), r"\midrule", *rows(self._body[1:]), *end, r"\end{center}"]
        return "\n".join(lines + [rf"\par\noindent {_latex(note)}" for note in self._notes])

    def as_csv(self) -> str:
        """Return CSV. Text that a spreadsheet would run as a formula starts with an apostrophe."""
        return _csv([[self._title], *self._facts, [], *self._body, [], *([n] for n in self._notes)])


class _Table(SimpleTable):
    """One table of a summary, whose own exports escape their text too."""

    def as_html(self, **options: Any) -> str:
        return self._escaped(html.escape).as_html(**options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        # The base class would escape the escapes.
        options["replacements"] = {}
        return self._escaped(_latex).as_latex_tabular(center, **options)

    def as_csv(self, **options: Any) -> str:
        return _csv([[self.title]] * bool(self.title) + [list(map(str, row)) for row in self.data])

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        rows = [[escape(str(cell)) for cell in row] for row in self.data]
        if self.title:
            return SimpleTable(rows, title=self.title)
        return SimpleTable([row[1:] for row in rows[1:]], rows[0][1:], [row[0] for row in rows[1:]])


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _csv(rows: list[list[str]]) -> str:
    def inert(cell: str) -> str:
        runs = cell.lstrip().startswith(tuple("=+-@"))
        return "'" + cell if runs and not re.fullmatch(r"-([\d.]+(e[-+]\d+)?|inf)", cell) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def _printable(text: str) -> str:
    """Spell out line breaks and other control characters, which would start a row or a command."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: ascii(found[0])[1:-1], text)


def build(
    title: str,
    facts: Mapping[str, Any],
    names: list[str],
    columns: Mapping[str, Any],
    notes: list[str],
) -> Summary:
    """Lay out facts in two columns, above a table with one row for each name."""
    pairs = [[f"{label}:", str(value)] for label, value in facts.items()]
    half = (len(pairs) + 1) // 2
    beside = [
        left + right for left, right in zip(pairs[:half], [*pairs[half:], ["", ""]], strict=False)
    ]
    body = [["", *columns]]
    for j, name in enumerate(names):
        body.append([name, *(_number(values[j], head) for head, values in columns.items())])
    facts_rows, body = ([list(map(_printable, row)) for row in rows] for rows in (beside, body))
    return Summary(title, facts_rows, body, list(map(_printable, notes)))


def limit_columns(limits: Floats, alpha: float) -> dict[str, Floats]:
    """Name the two columns of an interval as statsmodels does."""
    return {f"[{alpha / 2:g}": limits[:, 0], f"{1 - alpha / 2:g}]": limits[:, 1]}


def test_columns(statistic: Floats, df: Floats, pvalue: Floats) -> dict[str, Any]:
    """Return the columns of a table of chi-squared tests."""
    shown = [f"{each:.4g}" for each in df], [f"{each:.3f}" for each in pvalue]
    return {"chi2": statistic, "df": shown[0], "P>chi2": shown[1]}


def _number(value: float | str, head: str) -> str:
    if isinstance(value, str):
        return value
    if head in ("z", "t", "P>|z|", "P>|t|") and abs(value) < 1e5:
        return f"{value:.3f}"
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 or value == 0 else f"{value:.3e}"


def _text_tables(title: str, facts: list[list[str]], body: list[list[str]]) -> list[SimpleTable]:
    """Return the two tables, padded to one width."""
    upper, lower = (
        [max(map(len, cells)) for cells in zip(*rows, strict=True)] for rows in (facts, body)
    )
    lower[1:] = [max(width, 9) for width in lower[1:]]
    width = max(_WIDTH, sum(upper) + 6, sum(lower) + 2 * (len(lower) - 1))
    lower[0] += width - sum(lower) - 2 * (len(lower) - 1)
    spare = width - sum(upper) - 6
    upper[1], upper[3] = upper[1] + spare // 2, upper[3] + spare - spare // 2
    style = {"data_fmts": ["%s"], "colsep": "  ", "table_dec_above": "=", "table_dec_below": "="}
    return [
        _Table(facts, title=title, txt_fmt=style | {"colwidths": upper, "data_aligns": "lr"}),
        _Table(
            [row[1:] for row in body[1:]] or [[""] * len(body[0][1:])],
            body[0][1:],
            [row[0] for row in body[1:]] or [""],
            txt_fmt=style | {"colwidths": lower, "data_aligns": "r", "header_align": "r"},
        ),
    ]
