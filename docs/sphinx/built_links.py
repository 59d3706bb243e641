"""Check the built pages themselves, which also covers raw HTML and the theme."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors = {"", "top"}
        self.links: list[tuple[str, str]] = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                self.links.append((tag, value))


def faults(site: Path) -> Iterator[str]:
    """Links that lead nowhere, and anything that a browser would fetch from the network."""
    site = site.resolve()
    pages = {path: _Page(path) for path in sorted(site.rglob("*.html"))}
    links = {path: page.links for path, page in pages.items()}
    for path in site.rglob("*.css"):
        found = re.findall(r"""url\(["']?([^"')]+)""", path.read_text("utf-8"))
        links[path] = [("style", link) for link in found]
    for path, own in links.items():
        for tag, link in own:
            parts = urlsplit(link)
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if parts.scheme or parts.netloc:
                if tag != "a" and parts.scheme != "data":
                    yield f"{path.relative_to(site)} needs the network for {link}"
            elif not (target.is_file() and target.is_relative_to(site)):
                yield f"{path.relative_to(site)} links to a missing file: {link}"
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                yield f"{path.relative_to(site)} links to a missing anchor: {link}"
