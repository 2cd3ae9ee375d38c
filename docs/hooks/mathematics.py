"""An MkDocs hook that turns LaTeX into MathML, so that a page needs no script to show its mathematics."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger

log = get_plugin_logger("mathematics")

# How the Markdown extension pymdownx.arithmatex marks $...$ (a span) and $$...$$ (a div).
FORMULA = re.compile(r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>', re.DOTALL)


def on_page_content(content, *, page, config, files):
    return FORMULA.sub(lambda formula: to_mathml(formula, page.file.src_uri), content)


def to_mathml(formula, page_name):
    latex = html.unescape(formula["latex"])
    latex = re.sub(r"\\bar\b", r"\\overline", latex)  # browsers draw the converter's \bar as small as a dot
    latex = re.sub(r"\\[lr]vert\b", "|", latex)  # and stretch only one of its \lvert and \rvert
    display = "block" if formula["tag"] == "div" else "inline"
    mathml = convert(latex, display=display)
    # The converter copies a command that it does not know into its output.
    for command in re.findall(r"\\[A-Za-z]+", mathml):
        log.warning(f"{page_name}: the LaTeX command {command} is not known, in {latex}")
    return mathml
