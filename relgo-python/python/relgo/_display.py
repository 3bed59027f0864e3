"""Shows the first rows of a result, or its plans, as text and as HTML. Markup in the data stays text."""

import html

from relgo import _native

ROWS = 20
# A statement has read so many rows when it returns.
READY_ROWS = 2048
# The most characters of a value that are shown.
_WIDTH = 80


def _shortened(value: str | None) -> str:
    text = "NULL" if value is None else "".join(c if c.isprintable() else " " for c in value[: _WIDTH + 1])
    return text if len(text) <= _WIDTH else text[: _WIDTH - 1] + "…"


def _footer(rows: _native.Rows, shown: int) -> str:
    count = rows.count()
    if count is None:
        return f"The first {shown} of many rows"
    return f"The first {shown} of {count:,} rows" if count > shown else f"{count} row{'s' * (count != 1)}"


def _whole_text(rows: _native.Rows) -> str | None:
    """A plan, or the statement that SUGGEST gives. A table would make either hard to read."""
    if [name for name, _ in rows.columns()] == ["statement"] and rows.count() == 1:
        return rows.head(1)[0][0]
    return rows.plan() if rows.columns() else "Done"


def as_text(rows: _native.Rows, most: int) -> str:
    if text := _whole_text(rows):
        return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    head = rows.head(most)
    table = [[_shortened(name) for name, _ in rows.columns()], *([_shortened(value) for value in row] for row in head)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rule = "+" + "+".join("-" * (width + 2) for width in widths) + "+"
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in table]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule, _footer(rows, len(head))])


def as_html(rows: _native.Rows, most: int) -> str:
    # The classes keep a notebook from taking dollar signs for mathematics.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    if text := _whole_text(rows):
        return f"{start}<pre>{html.escape(text)}</pre></div>"

    def cell(value: str | None) -> str:
        return "<td><em>NULL</em></td>" if value is None else f"<td>{html.escape(_shortened(value))}</td>"

    head = rows.head(most)
    names = "".join(f'<th title="{html.escape(kind)}">{html.escape(name)}</th>' for name, kind in rows.columns())
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in head)
    return f"{start}<table><thead><tr>{names}</tr></thead><tbody>{body}</tbody></table>{_footer(rows, len(head))}</div>"
