"""Pieces of HTML. Every text is escaped here, and nowhere else."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { margin: 0 auto; padding: 24px 20px 60px; max-width: 1240px; color: #262626; background: white;
  font: 15px/1.5 system-ui, sans-serif; }
h1 { margin: 0; font-size: 28px; }
h2 { margin: 36px 0 10px; padding-bottom: 4px; border-bottom: 1px solid #dadce0; font-size: 20px; }
h1, li, td:first-child { overflow-wrap: anywhere; }
p, caption, dt, small { color: #5f6368; }
p { margin: 6px 0; }
nav a { margin-right: 16px; color: #0072B2; text-decoration: none; display: inline-block; }
dl { display: grid; grid-template-columns: repeat(var(--columns), 1fr); gap: 12px; margin: 18px 0; }
dl div { padding: 12px 14px; border-radius: 8px; background: #f3f6f9; }
dl div:first-child:nth-last-child(odd) { grid-column: span 2; }
dd { margin: 0; font-size: 21px; font-weight: 600; }
small { display: block; font-size: 13px; font-weight: 400; }
ul { margin: 0; padding: 10px 14px 10px 32px; border-left: 4px solid #E69F00; background: #fff8e8; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(480px, 100%), 1fr)); gap: 18px 28px;
  align-items: start; margin-top: 14px; }
.wide { grid-column: 1 / -1; }
img { width: 100%; break-inside: avoid; }
.table { max-height: 400px; overflow: auto; }
table { width: 100%; border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
caption { text-align: left; }
th, td { padding: 4px 8px; border-bottom: 1px solid #eceff1; text-align: right; }
th { position: sticky; top: 0; background: #f3f6f9; vertical-align: bottom; }
th:first-child, td:first-child { min-width: 9em; text-align: left; }
@media (max-width: 860px) { dl { grid-template-columns: 1fr 1fr; } }
@media print { nav { display: none; } .table { max-height: none; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_ROWS = 200


def document(title: str, lead: str, top: str, sections: dict[str, str]) -> str:
    links = "".join(f'<a href="#{name.lower()}">{escape(name)}</a>' for name in sections)
    body = "\n".join(f'<h2 id="{name.lower()}">{escape(name)}</h2>\n{html}' for name, html in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n{paragraph(lead)}\n<nav>{links}</nav>\n{top}\n{body}\n</body>\n</html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def cards(items: Sequence[tuple[str, str, str]]) -> str:
    """Headline figures: what, how much, and a remark. The first is twice as wide if that fills the rows."""
    card = "<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>"
    n_cells = len(items) + len(items) % 2
    tiles = "".join(card.format(*map(escape, item)) for item in items)
    return f'<dl style="--columns: {n_cells if n_cells <= 4 else n_cells // 2}">{tiles}</dl>'


def grid(parts: Iterable[str]) -> str:
    return '<div class="grid">\n' + "\n".join(parts) + "\n</div>"


def table(caption: str, heads: Sequence[str], rows: Sequence[Sequence[Any]], wide: bool = False) -> str:
    """Each row is a name and some numbers, which stay as they are if given as text."""
    if len(rows) > _MAX_ROWS:
        caption += f": the first {_MAX_ROWS} of {len(rows):,}"
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    body = "\n".join(
        f"<tr><td>{escape(name)}</td>" + "".join(f"<td>{_cell(value)}</td>" for value in values) + "</tr>"
        for name, *values in rows[:_MAX_ROWS]
    )
    content = f"<caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody>"
    return f'<div class="table{" wide" * wide}" tabindex="0"><table>{content}</table></div>'


def _cell(value: float | str) -> str:
    return escape(value) if isinstance(value, str) else number(value)


def number(value: float) -> str:
    """Whole above a thousand, with two decimals above one, and with three digits below."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if abs(value) < 1:
        return f"{round(value, 6) + 0.0:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}"


def figure(plot: Callable[..., Any], *arguments: Any, height: float = 3.7, wide: bool = False) -> str:
    """What a plot function draws, as an embedded SVG image."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # The browser sets the text, so it has the glyphs of every script, even those that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "pp_sdp"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas, file = Figure((13.4 if wide else 6.6, height), layout="constrained"), io.BytesIO()
        ax = plot(*arguments, ax=canvas.subplots())
        canvas.savefig(file, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
    return f'<img class="{"wide" * wide}" alt="{escape(ax.get_title("left"))}" src="{source}">'
