"""Checks on the finished site: every link and anchor leads somewhere, and nothing loads from outside."""

import posixpath
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Tags(HTMLParser):
    """The anchors, addresses and undescribed pictures of one page."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors = {""}
        self.addresses: set[tuple[str, str]] = set()
        self.undescribed = 0
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value for name, value in attrs if value}
        self.anchors.add(values.get("id", ""))
        self.addresses |= {(tag, values[name]) for name in ("href", "src") if name in values}
        self.undescribed += tag == "img" and "alt" not in values


def check(site: Path) -> Iterator[str]:
    """What is wrong with the pages in the folder `site`."""
    pages = {path.relative_to(site).as_posix(): Tags(path) for path in sorted(site.rglob("*.html"))}
    files = {path.relative_to(site).as_posix() for path in site.rglob("*")} | {"."}
    for page, tags in pages.items():
        name = page.removesuffix(".html")
        if tags.undescribed:
            yield f"{name}: a picture has no alt text; give its cell a `#| fig-alt:` line"
        for tag, address in sorted(tags.addresses):
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                if tag != "a" and parts.scheme != "data":
                    yield f"{name}: loads {address} from outside the site"
                continue
            path = posixpath.join(posixpath.dirname(page), unquote(parts.path)) if parts.path else page
            target = posixpath.normpath(path)
            if target not in files:
                yield f"{name}: dead link to {address}"
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                yield f"{name}: dead anchor in {address}"
