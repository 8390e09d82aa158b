"""The report as a document, and its forms: one HTML file, and its tables as Markdown or JSON."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

_STYLE = """
:root { color-scheme: light }
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1120px;
       margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5dbe3 }
p { max-width: 80ch }
nav { columns: 20rem }
nav a { display: block }
.scroll { overflow-x: auto; margin: 1.2rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th, td { padding: .2rem .7rem; text-align: left }
th { border-bottom: 2px solid #8793a3 }
tbody tr:nth-child(even) { background: #f2f5f9 }
.paper { color: #99540a }
img { max-width: 100%; display: block; margin: 1rem 0 }
"""
_PAPER_NUMBER = re.compile(r"\[[^\]]*\]")
_CODE = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class Table:
    """Text in rows. Square brackets hold the paper's numbers, and backticks hold code."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Figure:
    """A picture, and the name of its file."""

    name: str
    description: str
    png: bytes


@dataclass(frozen=True)
class Section:
    """One experiment."""

    title: str
    text: str
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    digests: Sequence[Table] = ()
    """What the Markdown form shows in place of long tables."""


@dataclass(frozen=True)
class Report:
    """The whole report."""

    title: str
    introduction: str
    sections: Sequence[Section]


def number(value: float | None, digits: int = 1) -> str:
    """Format a measurement, or say that there is none."""
    return "n/a" if value is None else f"{value:.{digits}f}"


def beside(ours: str, paper: str) -> str:
    """Put the paper's number, if it has one, after ours."""
    return f"{ours} [{paper}]" if paper else ours


def as_html(report: Report) -> str:
    """Return a page that needs no other file."""
    title = html.escape(report.title)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>\n<p>{_inline(report.introduction)}</p>\n<nav>",
        *(f'<a href="#s{i}">{_inline(s.title)}</a>' for i, s in enumerate(report.sections)),
        "</nav>",
    ]
    for i, section in enumerate(report.sections):
        lines.append(f'<h2 id="s{i}">{_inline(section.title)}</h2>\n<p>{_inline(section.text)}</p>')
        lines += map(_html_table, section.tables)
        for figure in section.figures:
            data, text = base64.b64encode(figure.png).decode(), html.escape(figure.description)
            lines.append(f'<img alt="{text}" src="data:image/png;base64,{data}">')
    return "\n".join([*lines, "</body>\n</html>\n"])


def as_markdown(report: Report) -> str:
    """Return the sections that have tables."""
    blocks = [f"# {report.title}", report.introduction]
    for section in report.sections:
        blocks += [f"## {section.title}", section.text] if section.tables else []
        for table in section.digests or section.tables:
            blocks += [f"**{table.caption}**", markdown_table(table)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def markdown_table(table: Table) -> str:
    """Return one table, without its caption."""
    rule = ["---"] * len(table.header)
    return "\n".join(map(_markdown_row, (table.header, rule, *table.rows)))


def as_records(report: Report) -> list[dict[str, Any]]:
    """Return the tables as plain values, each with its section's title."""
    return [{"section": s.title, **asdict(table)} for s in report.sections for table in s.tables]


def _markdown_row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str = "td") -> str:
        return "<tr>" + "".join(f"<{tag}>{_inline(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    return (
        f'<div class="scroll"><table>\n<caption>{_inline(table.caption)}</caption>\n'
        f"<thead>{row(table.header, 'th')}</thead>\n"
        f"<tbody>{''.join(map(row, table.rows))}</tbody>\n</table></div>"
    )


def _inline(text: str) -> str:
    marked = _PAPER_NUMBER.sub(r'<span class="paper">\g<0></span>', html.escape(text))
    return _CODE.sub(r"<code>\1</code>", marked)
