"""Build pieces of HTML. Every text is escaped here, and nowhere else."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from pp_sdp.report.words import number

MAX_ROWS = 200
_ROWS_WITHOUT_SCROLLING = 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A figure is one column of a screen or of a sheet of paper, and the whole width of a phone. At 11 points on this
# width, its text can be read on all three.
_FIGURE_INCHES = 4.8
_FIGURE_SETTINGS = {
    "font.size": 11,
    "svg.fonttype": "none",  # the browser sets the text, so it has the glyphs of every script
    "svg.hashsalt": "pp_sdp",
}


def document(title: str, top: str, sections: dict[str, str]) -> str:
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = " ".join(f'<a href="#{anchors[name]}">{escape(name)}</a>' for name in sections)
    body = "\n".join(f'<h2 id="{anchors[name]}">{escape(name)}</h2>\n{html}' for name, html in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n{top}\n<nav>{links}</nav>\n{body}\n</body>\n</html>\n"
    )


def lead(text: str) -> str:
    return f'<p class="lead">{escape(text)}</p>'


def paragraph(*sentences: str) -> str:
    """Empty sentences are left out, and so is a paragraph of only those."""
    text = " ".join(filter(None, sentences))
    return f"<p>{escape(text)}</p>" if text else ""


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def cards(items: Iterable[tuple[str, str, str]]) -> str:
    """Lay out headline figures: what, how much, and a remark."""
    card = "<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>"
    return '<dl class="cards">' + "".join(card.format(*map(escape, item)) for item in items) + "</dl>"


def definitions(items: dict[str, list[str]]) -> str:
    """Lay out subjects, each with its paragraphs. One that has none is left out."""
    rows = [
        f"<div><dt>{escape(subject)}</dt><dd>{''.join(map(paragraph, texts))}</dd></div>"
        for subject, texts in items.items()
        if texts
    ]
    return '<dl class="basis">\n' + "\n".join(rows) + "\n</dl>"


def grid(parts: Iterable[str]) -> str:
    return '<div class="grid">\n' + "\n".join(parts) + "\n</div>"


def table(caption: str, heads: Sequence[str], rows: Sequence[Sequence[Any]], n_all: int = 0) -> str:
    """Each row is a name and some numbers, which stay as they are if given as text. `n_all` counts rows left out."""
    if n_all > len(rows):
        caption += f": the first {len(rows):,} of {n_all:,}"
    elif len(rows) > _ROWS_WITHOUT_SCROLLING:
        caption += f" ({len(rows):,} rows)"
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    body = "\n".join(
        f"<tr><td>{escape(name)}</td>" + "".join(f"<td>{_cell(value)}</td>" for value in values) + "</tr>"
        for name, *values in rows
    )
    content = f"<caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody>"
    kind = "table long" if len(rows) > _ROWS_WITHOUT_SCROLLING else "table"
    return f'<div class="{kind}" tabindex="0"><table>{content}</table></div>'


def _cell(value: float | str) -> str:
    return escape(value) if isinstance(value, str) else number(value)


def figure(plot: Callable[..., Any], *arguments: Any, height: float = 3.3, caption: str = "") -> str:
    """Return what a plot function draws, as an embedded SVG image.

    By default its title is the caption, which can wrap.
    """
    from matplotlib import style
    from matplotlib.figure import Figure

    file = io.BytesIO()
    with style.context(["default", _FIGURE_SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = Figure((_FIGURE_INCHES, height), layout="constrained")
        ax = plot(*arguments, ax=canvas.subplots())
        caption = escape(caption or ax.get_title("left"))
        ax.set_title("", loc="left")
        canvas.savefig(file, format="svg", dpi=200, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
    return f'<figure><figcaption>{caption}</figcaption><img alt="{caption}" src="{source}"></figure>'
