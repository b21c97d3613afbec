"What a reader must never meet: a broken link, raw LaTeX, an empty or undescribed chart, a wall of output."

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from lxml import html

MOST_LINES, MOST_CHARACTERS = 40, 4000
RAW_MARKUP = re.compile(r"\$\$|\$[^\s\d$]|\\[a-zA-Z]{2,}|[_^]\{|\?@[\w-]+|\{#[\w-]+\}|#\| ?\w+")


def _link_faults(path: Path, page: html.HtmlElement, anchors: dict[str, set[str]]) -> Iterator[str]:
    "`anchors` holds every file of the site, with the ids in it."
    for tag, _, address, _ in page.iterlinks():
        parts = urlsplit(address)
        target = os.path.normpath(path.parent / unquote(parts.path) if parts.path else path)
        if parts.scheme or parts.netloc:
            if tag.tag != "a" and parts.scheme != "data":
                yield f"loads {address} from the network"
        elif target not in anchors:
            yield f"broken link to {address}"
        elif parts.fragment and unquote(parts.fragment) not in anchors[target]:
            yield f"broken anchor in {address}"


def _content_faults(path: Path, main: html.HtmlElement) -> Iterator[str]:
    for image in main.iter("img"):
        if len(image.get("alt", "").split()) < 4:
            yield f"no text alternative for {image.get('src')[:60]}"
        if image.get("src").endswith(".svg") and (drawing := path.parent / image.get("src")).exists():
            svg = html.fromstring(drawing.read_bytes())
            if svg.find_class("role-mark") and not svg.xpath(
                "//g[contains(@class, 'role-mark')]/*[@d or @transform]"
            ):
                yield f"an empty chart, {drawing.name}"
    for key in main.xpath(".//span[@class='citation']//strong/text()"):
        yield f"unknown citation {key}"
    for text in (block.text_content() for block in main.xpath(".//*[contains(@class, 'cell-output')]/pre")):
        if text.count("\n") > MOST_LINES or len(text) > MOST_CHARACTERS:
            yield f"a wall of output, from {text[:60]!r}"
    for tag in [*main.find_class("cell-output"), *main.iter("pre", "code", "math", "script", "style")]:
        tag.drop_tree()  # code and its output may hold any text at all
    if found := RAW_MARKUP.search(prose := main.text_content()):
        yield f"raw LaTeX or markup in {prose[max(found.start() - 30, 0) : found.end() + 30]!r}"


def site_faults(site: Path) -> Iterator[str]:
    "The faults of the built pages, as a browser with no network would find them."
    pages = {path: html.fromstring(path.read_text(encoding="utf-8")) for path in sorted(site.rglob("*.html"))}
    anchors: dict[str, set[str]] = {str(path): set() for path in [site, *site.rglob("*")]}
    anchors |= {str(path): set(page.xpath("//@id")) for path, page in pages.items()}
    for path, page in pages.items():
        faults = list(_link_faults(path, page, anchors))
        for main in page.findall(".//main"):
            faults += _content_faults(path, main)
            if len(page.xpath("//nav[@id='quarto-sidebar']//a[contains(@class, 'active')]")) != 1:
                faults.append("must stand once in the sidebar of _quarto.yml")
        yield from (f"{path.relative_to(site)}: {fault}" for fault in dict.fromkeys(faults))
