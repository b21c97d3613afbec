"What a reader must never meet: a broken link, raw LaTeX, a directive, an empty chart, a wall of output."

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from lxml import html

MOST_LINES = 40
MOST_CHARACTERS = 4000
MOST_ROWS = 80
RAW_LATEX = re.compile(r"\$\$|\$[^\s\d$]|\\[a-zA-Z]{2,}|[_^]\{")


def chart_is_empty(drawing: str) -> bool:
    "Whether an SVG is a Vega chart with nothing but axes, legends and titles."
    svg = ElementTree.fromstring(drawing)
    marks = (mark for group in svg.iter() if "role-mark" in group.get("class", "") for mark in group)
    return svg.get("class") == "marks" and not any(mark.get("d") or mark.get("transform") for mark in marks)


def _link_faults(path: Path, page: html.HtmlElement, anchors: dict[str, set[str]]) -> Iterator[str]:
    "`anchors` holds every file of the site, with the ids in it."
    for tag, _, address, _ in page.iterlinks():
        parts = urlsplit(address)
        if parts.scheme or parts.netloc:
            if tag.tag != "a" and parts.scheme != "data":
                yield f"loads {address} from the network"
            continue
        target = os.path.normpath(path.parent / unquote(parts.path) if parts.path else path)
        if target not in anchors:
            yield f"broken link to {address}"
        elif parts.fragment and unquote(parts.fragment) not in anchors[target]:
            yield f"broken anchor in {address}"


def _text_faults(article: html.HtmlElement) -> Iterator[str]:
    for block in article.xpath(".//pre | .//p/text()"):
        text = block if isinstance(block, str) else block.text_content()
        if found := re.search(r"^#\|.*", text, flags=re.MULTILINE):
            yield f"a directive that is not at the top of a code cell, {found.group()!r}"
    outputs = article.find_class("output")
    for output in outputs:
        texts = [block.text_content() for block in output.iter("pre")]
        long_text = any(text.count("\n") > MOST_LINES or len(text) > MOST_CHARACTERS for text in texts)
        if long_text or len(output.findall(".//tr")) > MOST_ROWS:
            yield f"a wall of output, from {output.text_content().strip()[:60]!r}"
    # Code and its output may hold any text at all.
    for tag in [*outputs, *article.iter("pre", "code", "math", "script", "style")]:
        tag.drop_tree()
    prose = article.text_content()
    if found := RAW_LATEX.search(prose):
        yield f"raw LaTeX in {prose[max(found.start() - 30, 0) : found.end() + 30]!r}"


def site_faults(site: Path) -> list[str]:
    "The faults of the built pages, as a browser with no network would find them."
    site = site.resolve()
    pages = {path: html.fromstring(path.read_text(encoding="utf-8")) for path in sorted(site.rglob("*.html"))}
    anchors: dict[str, set[str]] = {str(path): set() for path in site.rglob("*") if path.is_file()}
    anchors |= {str(path): set(page.xpath("//@id")) for path, page in pages.items()}
    faults = []
    for path, page in pages.items():
        found = list(_link_faults(path, page, anchors))
        for article in page.findall(".//article"):
            found += _text_faults(article)
        faults += [f"{path.relative_to(site)}: {fault}" for fault in dict.fromkeys(found)]
    return faults
