"Hand executed notebooks to nbdev and Quarto."

import json
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from manual.execution import code_cells, directives

# nbdev takes the title and the summary from a page's first cell, and drops the rest of that cell.
OPENING = re.compile(r"(# .*)\n*((?:>.*\n?)*)")


def with_quarto() -> list[str]:
    "What a command must start with to find Quarto, which is installed first if it has to be."
    if shutil.which("quarto"):
        return []
    manager, home = shutil.which("micromamba") or shutil.which("conda"), Path(sys.prefix, "quarto")
    if not manager:
        sys.exit(
            "The site needs Quarto: install it from https://quarto.org/docs/get-started, or install conda."
        )
    if not (home / "bin/quarto").exists():
        print(f"Installing Quarto in {home}", flush=True)
        source = ["--override-channels", "-c", "conda-forge", "quarto=1.9"]
        subprocess.run([manager, "create", "-qy", "-p", home, *source], check=True)
    return [manager, "run", "-p", str(home)]


def _stage(notebook: NotebookNode, page: Path) -> None:
    "Write `notebook` as Quarto should see it, with its pictures as files beside it."
    if opening := OPENING.match(source := notebook.cells[0].source):
        summary = " ".join(line.lstrip("> ") for line in opening[2].splitlines())
        parts = [opening[1] + f"\n\n> {summary}" * bool(summary), source[opening.end() :]]
        notebook.cells[:1] = map(nbformat.v4.new_markdown_cell, parts)
    for cell in notebook.cells:  # a git host takes a picture's text as its alternative, Quarto as a caption
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"!\[(.+?)\](\(\S+\))", r'![]\2{fig-alt="\1"}', cell.source)
    for number, cell in enumerate(code_cells(notebook)):
        asked = directives(cell)
        if asked.get("output") == "asis":  # Quarto lists a heading in the contents only if it is in prose
            text = "\n\n".join(output.data["text/markdown"] for output in cell.outputs)
            notebook.cells[notebook.cells.index(cell)] = nbformat.v4.new_markdown_cell(text)
        cell.source = re.sub(r"(?m)^#\| *fig-alt:.*\n", "", cell.source)  # Quarto would read it as YAML
        if asked.get("eval") == "false" or asked.keys() & {"export", "exporti"}:
            cell.source = f"#| classes: {'not-run' if 'eval' in asked else 'exported'}\n{cell.source}"
        for place, output in enumerate(cell.outputs):
            svg, png = (output.get("data", {}).get(f"image/{kind}") for kind in ("svg+xml", "png"))
            if svg or png:
                picture = page.with_name(f"{page.stem}-{number}-{place}.{'svg' if svg else 'png'}")
                picture.write_bytes(svg.encode() if svg else b64decode(png))
                alt, width = output.metadata.get("alt", ""), output.metadata.get("image/png", {}).get("width")
                size = f' width="{width}"' if width else ""
                output.data = {"text/html": f'<img src="{picture.name}" alt="{escape(alt)}"{size}>'}
            if markup := output.get("data", {}).get("text/html"):  # for which Quarto would fetch jQuery
                output.data = {"text/markdown": f"``````{{=html}}\n{markup}\n``````"}
    nbformat.write(notebook, page)


def render(root: Path, notebooks: dict[Path, NotebookNode], out: Path, *, whole: bool) -> None:
    "Bring the site in `out` up to date, from a copy of the project that is laid out as nbdev expects."
    shutil.rmtree(stage := root / "_build/site", ignore_errors=True)
    unseen = shutil.ignore_patterns("*.ipynb*", "*.py*", "results")
    source = shutil.copytree(root / "nbs", stage / "nbs", ignore=unseen)
    shutil.copy(root / "pyproject.toml", stage)
    shutil.copy(str(files("ziamath") / "fonts/STIXTwoMath-Regular.ttf"), source)
    config = yaml.safe_load((root / "_quarto.yml").read_text(encoding="utf-8").replace("nbs/", ""))
    config["project"] = {"type": "website"}
    pages = {page.relative_to(root / "nbs").as_posix(): notebook for page, notebook in notebooks.items()}
    if not whole:
        config["website"]["sidebar"]["contents"] = list(pages)
    (source / "_quarto.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")

    # A page is rendered again if it has changed, or if anything has that all pages share.
    titles = [name + notebook.cells[0].source.split("\n")[0] for name, notebook in pages.items()]
    assets = [path.read_bytes() for path in [Path(__file__), *sorted(source.rglob("*.*"))]]
    shared = sha256(repr([titles, assets]).encode()).hexdigest()
    digests = {name: shared + sha256(nbformat.writes(pages[name]).encode()).hexdigest() for name in pages}
    known = json.loads(record.read_text()) if (record := out / ".rendered").exists() else {}
    changed = [name for name in pages if known.get(name) != digests[name]]
    print(f"Rendering {len(changed)} of {len(pages)} pages", flush=True)
    if changed:
        for name, notebook in pages.items():
            _stage(notebook, source / name)
        if len(changed) > len(pages) / 2:  # all at once is quicker
            shutil.rmtree(out, ignore_errors=True)
            changed = []
        nbdev = str(Path(sys.executable).with_name("nbdev-proc-nbs"))
        subprocess.run([*with_quarto(), nbdev, "--n-workers", "0"], cwd=stage, check=True)
        options = ["--no-clean", "--log-level", "warning", "--output-dir", str(out)]
        subprocess.run(
            [*with_quarto(), "quarto", "render", *changed, *options], cwd=stage / "_proc", check=True
        )
        record.write_text(json.dumps(digests))
