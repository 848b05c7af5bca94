"""Tables as text, and as HTML for notebooks and reports."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from html import escape

from graphs.text import one_line, visible


def text_table(rows: Sequence[Sequence[str]], *, right: Container[int] = ()) -> str:
    """The columns in `right` are aligned right."""
    rows = [[*map(one_line, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            (text.rjust if k in right else text.ljust)(widths[k]) for k, text in enumerate(row)
        ).rstrip()
        for row in rows
    )


def html_table(
    rows: Sequence[Sequence[str]], *, caption: str = "", notes: Iterable[str] = (), right: Container[int] = ()
) -> str:
    """A header and rows of plain text, then a list of notes. The columns in `right` are aligned right."""

    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"right" if column in right else "left"}">{escape(visible(text))}</{tag}>'
            for column, text in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    heading = f"<p><strong>{escape(visible(caption))}</strong></p>" if caption else ""
    body = "".join(line(row, "td") for row in rows[1:])
    items = "".join(f"<li>{escape(visible(note))}</li>" for note in notes)
    # The classes keep a notebook's MathJax from typesetting a label such as $a$.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{heading}'
        f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
        f"{f'<ul>{items}</ul>' if items else ''}</div>"
    )
