"Read the site's title and sidebar from _quarto.yml."

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from manual.execution import find_notebooks


@dataclass(frozen=True)
class Section:
    "A heading of the sidebar, with the notebooks and further headings under it."

    title: str
    contents: list["Section | Path"]

    def pages(self) -> list[Path]:
        nested = (entry.pages() if isinstance(entry, Section) else [entry] for entry in self.contents)
        return [page for pages in nested for page in pages]


def _entries(root: Path, contents: Any, faults: list[str]) -> list[Section | Path]:
    "Quarto's `contents`: a path or glob, or a list of those, of `auto:` globs and of sections."
    entries: list[Section | Path] = []
    for entry in contents if isinstance(contents, list) else [contents]:
        if isinstance(entry, dict) and "section" in entry:
            entries.append(Section(entry["section"], _entries(root, entry["contents"], faults)))
            continue
        pattern = entry["auto"] if isinstance(entry, dict) else entry
        found = sorted(set(root.glob(pattern)) & set(find_notebooks(root)))
        if not found:
            faults.append(f"_quarto.yml: {pattern} names no notebook")
        entries += found
    return entries


def read_navigation(root: Path) -> tuple[Section, list[str]]:
    "The whole sidebar, and its faults: every notebook must stand in it exactly once."
    website = yaml.safe_load((root / "_quarto.yml").read_text(encoding="utf-8"))["website"]
    faults: list[str] = []
    site = Section(website["title"], _entries(root, website["sidebar"]["contents"], faults))
    listed = site.pages()
    for page in find_notebooks(root):
        if listed.count(page) != 1:
            fault = "is listed more than once" if page in listed else "is missing from the navigation"
            faults.append(f"_quarto.yml: {page.relative_to(root)} {fault}")
    return site, faults
