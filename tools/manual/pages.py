"Turn an executed notebook into a page of MyST Markdown."

import base64
import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode

from manual.checks import chart_is_empty
from manual.execution import ANSI, DIRECTIVES, directives


def fenced(kind: str, text: str, **options: str) -> str:
    "A MyST directive, in a fence longer than any inside it."
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    head = "".join(f":{name.rstrip('_')}: {value}\n" for name, value in options.items())
    return f"{fence}{kind}\n{head}\n{text}\n{fence}"


def _raw(markup: str) -> str:
    return fenced("{raw} html", markup)


def _as_a_terminal_shows(text: str) -> str:
    "`text` with no colour codes, and only the last state of each progress bar."
    return "\n".join(line.rstrip("\r").split("\r")[-1] for line in ANSI.sub("", text).split("\n")).strip("\n")


def outline(notebook: NotebookNode) -> str:
    "The headings alone, which stand in for a page that wasn't executed so that links to it still hold."
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    prose = re.sub(r"^```.*?^```", "", prose, flags=re.MULTILINE | re.DOTALL)
    return "\n\n".join([*re.findall(r"^#+ .*", prose, flags=re.MULTILINE), "*Not part of this build.*"])


@dataclass
class PageWriter:
    "Writes one page, and its pictures into the site's static folder."

    pictures: Path  # where the pictures go
    link: str  # the way from the page to that folder
    faults: list[str] = field(default_factory=list)

    def markdown(self, notebook: NotebookNode) -> str:
        return "\n\n".join(block for cell in notebook.cells for block in self._cell(cell))

    def _cell(self, cell: NotebookNode) -> list[str]:
        asked = directives(cell)
        if "hide" in asked or asked.get("include") == "false" or cell.cell_type == "raw":
            return []
        if cell.cell_type == "markdown":
            return [cell.source]
        blocks = []
        source = DIRECTIVES.sub("", cell.source).strip("\n")
        if source and asked.get("echo") != "false":
            role = "exported" if {"export", "exporti", "exports"} & set(asked) else "example"
            role = "not-run" if asked.get("eval") == "false" else role
            blocks = [fenced("{code-block} ipython3", source, class_=role)]
            if asked.get("code-fold") == "true":
                blocks = [_raw("<details><summary>Code</summary>"), *blocks, _raw("</details>")]
        if asked.get("output") != "false":
            blocks += map(self._output, cell.outputs)
        return blocks

    def _output(self, output: NotebookNode) -> str:
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/svg+xml" in data:
            if chart_is_empty(data["image/svg+xml"]):
                self.faults.append("a chart is empty")
            return self._picture(data["image/svg+xml"].encode(), "svg")
        if "image/png" in data:
            width = output.metadata.get("image/png", {}).get("width")
            return self._picture(base64.b64decode(data["image/png"]), "png", width)
        if "text/markdown" in data:
            return str(data["text/markdown"])
        if "text/html" in data:
            return _raw(f'<div class="output">{data["text/html"]}</div>')
        text = _as_a_terminal_shows(data.get("text/plain", ""))
        return fenced("{code-block} text", text, class_="output") if text.strip() else ""

    def _picture(self, content: bytes, kind: str, width: int | None = None) -> str:
        name = f"{hashlib.sha256(content).hexdigest()[:16]}.{kind}"
        (self.pictures / name).write_bytes(content)
        image = f'<img alt="Chart" src="{self.link}/{name}"' + (f' width="{width}">' if width else ">")
        return _raw(f'<div class="chart"><a href="{self.link}/{name}">{image}</a></div>')
