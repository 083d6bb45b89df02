"""Markdown, maths and code as HTML.

Notebooks are written in Jupyter's Markdown, whose lists, tables and maths differ from the site generator's.
So a page reaches the generator as finished HTML, but for its headings, which it needs for the contents.
"""

import re
from html import escape

from bs4 import BeautifulSoup, Tag
from markdown_it import MarkdownIt
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

CODE = r"(?P<ticks>`+).+?(?P=ticks)"
MATHS = re.compile(
    rf"{CODE}|\\\$|\$\$(?P<display>.+?)\$\$|\$(?P<inline>(?:\\.|[^$\\\n]|\n(?!\n))+)\$", re.DOTALL
)


def literal(text: str) -> str:
    """`text` on one line, in a form that no Markdown parser will change."""
    return re.sub(r"[^\w ]|_", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))


def code_block(source: str, language: str = "python", _attributes: str = "") -> str:
    try:
        body = highlight(source, get_lexer_by_name(language), HtmlFormatter(nowrap=True))
    except ClassNotFound:
        body = escape(source)
    return f'<pre class="highlight"><code>{body}</code></pre>'


PARSER = MarkdownIt("commonmark", {"highlight": code_block}).enable(["table", "strikethrough"])


def mark_maths(match: re.Match[str]) -> str:
    tex, kind = (match["display"], "maths display") if match["display"] else (match["inline"], "maths")
    return f'<span class="{kind}">{literal(tex)}</span>' if tex else match[0]


def prose(markdown: str) -> str:
    """Markdown as HTML. As in Jupyter, the maths is set aside first, so `|` and `*` are safe in it."""
    return PARSER.render(MATHS.sub(mark_maths, markdown))


def phrase(markdown: str) -> str:
    """The same for a line that is not a paragraph of its own."""
    return PARSER.renderInline(MATHS.sub(mark_maths, markdown))


def parse(html: str) -> BeautifulSoup:
    return BeautifulSoup(html, "html.parser")


def for_generator(page: BeautifulSoup) -> str:
    """The page as blocks of HTML between Markdown headings."""
    blocks = []
    for block in page.children:
        if isinstance(block, Tag) and re.fullmatch("h[1-6]", block.name):
            parts = re.split("(<[^>]+>|&[a-z]+;)", block.decode_contents())
            parts[::2] = [
                re.sub(r"[\\`*_\[\]{}#]", lambda match: literal(match[0]), text) for text in parts[::2]
            ]
            attributes = " ".join(f'{name}="{block.get_attribute_list(name)[0]}"' for name in block.attrs)
            blocks.append(
                f"{'#' * int(block.name[1])} {''.join(parts)}" + (attributes and f" {{ {attributes} }}")
            )
        elif text := str(block).strip():
            blocks.append(text)
    return "\n\n".join(blocks) + "\n"
