"What a reader must never meet: a broken link, raw LaTeX, a directive, an empty chart, a wall of output."

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from bs4 import BeautifulSoup, Tag

MOST_LINES = 40
MOST_CHARACTERS = 4000
MOST_ROWS = 80
RAW_LATEX = re.compile(r"\$\$|\$[^\s\d$]|\\[a-zA-Z]{2,}|[_^]\{")


def chart_is_empty(drawing: str) -> bool:
    "Whether an SVG is a Vega chart with nothing but axes, legends and titles."
    svg = ElementTree.fromstring(drawing)
    marks = (mark for group in svg.iter() if "role-mark" in group.get("class", "") for mark in group)
    return svg.get("class") == "marks" and not any(mark.get("d") or mark.get("transform") for mark in marks)


def _link_faults(path: Path, page: BeautifulSoup, anchors: dict[Path, set[str]]) -> Iterator[str]:
    for tag in page.select("a[href], link[href], [src]"):
        address = str(tag.get("href") or tag.get("src"))
        parts = urlsplit(address)
        if parts.scheme or parts.netloc:
            if tag.name != "a" and parts.scheme != "data":
                yield f"loads {address} from the network"
            continue
        target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
        if not target.is_file():
            yield f"broken link to {address}"
        elif parts.fragment and unquote(parts.fragment) not in anchors.get(target, ()):
            yield f"broken anchor in {address}"


def _text_faults(article: Tag) -> Iterator[str]:
    for output in article.select(".output"):
        texts = [block.get_text() for block in output.select("pre")]
        long_text = any(text.count("\n") > MOST_LINES or len(text) > MOST_CHARACTERS for text in texts)
        if long_text or len(output.select("tr")) > MOST_ROWS:
            yield f"a wall of output, from {output.get_text().strip()[:60]!r}"
    for tag in article.select("pre, code, math, script, style"):
        tag.extract()
    prose = article.get_text()
    for name, pattern in ("raw LaTeX", RAW_LATEX), ("a directive", re.compile(r"#\|")):
        if found := pattern.search(prose):
            yield f"{name} in {prose[max(found.start() - 30, 0) : found.end() + 30]!r}"


def site_faults(site: Path) -> list[str]:
    "The faults of the built pages, as a browser with no network would find them."
    paths = sorted(site.resolve().rglob("*.html"))
    pages = {path: BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser") for path in paths}
    anchors = {path: {str(tag["id"]) for tag in page.select("[id]")} for path, page in pages.items()}
    faults = []
    for path, page in pages.items():
        found = list(_link_faults(path, page, anchors))
        for article in page.select("article"):
            found += _text_faults(article)
        faults += [f"{path.relative_to(site.resolve())}: {fault}" for fault in dict.fromkeys(found)]
    return faults
