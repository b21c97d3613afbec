"Run notebooks, each in a fresh kernel, and remember what they showed."

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from importlib.metadata import distributions
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from traitlets.config import Config

DIRECTIVES = re.compile(r"\A(?:\s*#\|.*)*")
ANSI = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
SECONDS_A_CELL = 900

# What a notebook may read, besides itself. A change to any of it empties the cache.
INPUTS = ["cgphylo", "data", "nbs", "settings.ini", "tests/files", "tests/reference"]

# An Altair chart that doesn't draw itself would fetch scripts, so it is drawn as SVG.
# Its class is given by name, which spares the import in notebooks that have no chart.
PREAMBLE = """
def _draw_chart(chart):
    import vl_convert

    if hasattr(chart, "picture"):
        return chart._repr_mimebundle_()
    return {"image/svg+xml": vl_convert.vegalite_to_svg(chart.to_dict(), allowed_base_urls=[])}


get_ipython().display_formatter.mimebundle_formatter.for_type_by_name(
    "altair.vegalite.v6.api", "TopLevelMixin", _draw_chart
)
"""


def find_notebooks(root: Path) -> list[Path]:
    return sorted(path for path in (root / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def read_notebook(page: Path) -> NotebookNode:
    notebook: NotebookNode = nbformat.read(page, as_version=4)
    return notebook


def directives(cell: NotebookNode) -> dict[str, str]:
    "The `#| name: value` lines that a cell opens with."
    lines = re.findall(r"#\| *([\w-]+):?(.*)", DIRECTIVES.findall(cell.source)[0])
    return {name: value.strip() for name, value in lines}


def _is_skipped(page: Path) -> bool:
    "Whether `page` is shown without being run: its folder holds a .notest file, as in nbdev."
    return page.with_name(".notest").exists()


def _quick_cells(notebook: NotebookNode) -> list[NotebookNode]:
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [cell for cell in code if directives(cell).get("eval") != "false"]


def _fingerprint(root: Path) -> str:
    "A digest of the library, the data, the installed packages and this file."
    digest = hashlib.sha256(Path(__file__).read_bytes())
    digest.update(repr([sys.version, *sorted(f"{d.name} {d.version}" for d in distributions())]).encode())
    for path in sorted(path for name in INPUTS for path in [root / name, *(root / name).rglob("*")]):
        generated = {"__pycache__", ".ipynb_checkpoints", "_modidx.py"} & set(path.parts)
        another_page = path.suffix == ".ipynb" and path.parent.name != "analyses"
        if path.is_file() and not generated and not another_page:
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _run(cells: list[NotebookNode], folder: Path, timeout: int | None) -> None:
    "Execute `cells` in a new kernel that works in `folder`, and fill in their outputs."
    notebook = nbformat.v4.new_notebook()
    notebook.cells = [nbformat.v4.new_code_cell(PREAMBLE), *cells]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    with tempfile.TemporaryDirectory() as sockets:
        # Two kernels that start together can race for a port; socket files can't collide.
        transport = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            kernel_name="python3",
            timeout=timeout,
            startup_timeout=300,
            coalesce_streams=True,
            config=Config({"KernelManager": transport}),
        )
        client.execute(cwd=str(folder), env=os.environ | {"PATH": path})


def _run_in_copy(root: Path, page: Path, cells: list[NotebookNode]) -> None:
    "Execute in a copy of the project, so that what a notebook writes is thrown away."
    with tempfile.TemporaryDirectory() as scratch:
        for name in [*INPUTS, "pyproject.toml", "Makefile", "_quarto.yml"]:
            source, copy = root / name, Path(scratch, name)
            if source.is_dir():
                shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
            elif source.exists():
                shutil.copy(source, copy)
        _run(cells, Path(scratch, page.parent.relative_to(root)), SECONDS_A_CELL)


def _execute_page(root: Path, page: Path, fingerprint: str, fresh: bool) -> NotebookNode:
    notebook = read_notebook(page)
    if _is_skipped(page):
        return notebook
    cells = _quick_cells(notebook)
    key = hashlib.sha256(json.dumps([fingerprint, *(cell.source for cell in cells)]).encode()).hexdigest()
    stored = root / "_build/executed" / page.relative_to(root).with_suffix(".json")
    known = json.loads(stored.read_text()) if stored.exists() and not fresh else {}
    if key in known:
        for cell, outputs in zip(cells, known[key], strict=True):
            cell.outputs = nbformat.from_dict(outputs)
        return notebook
    stored.unlink(missing_ok=True)
    started, outcome = time.monotonic(), "FAILED"
    try:
        if cells:
            _run_in_copy(root, page, cells)
        outcome = "ok"
    finally:
        print(f"{outcome:6} {time.monotonic() - started:6.1f} s  {page.relative_to(root)}", flush=True)
    stored.parent.mkdir(parents=True, exist_ok=True)
    partial = stored.with_suffix(f".{os.getpid()}")
    partial.write_text(json.dumps({key: [cell.outputs for cell in cells]}))
    partial.replace(stored)
    return notebook


def _fault(page: Path, error: BaseException) -> str:
    "The report of a notebook's failure. Any other error is the builder's own, and is raised."
    if not isinstance(error, CellExecutionError | CellTimeoutError | DeadKernelError):
        raise error
    return f"{page}: a cell failed\n{ANSI.sub('', str(error))}"


def execute(
    root: Path, pages: list[Path], *, jobs: int, fresh: bool
) -> tuple[dict[Path, NotebookNode], list[str]]:
    "The notebooks that ran, with their outputs, and a fault for each one that did not."
    fingerprint = _fingerprint(root)
    pool = ThreadPoolExecutor(jobs)
    runs = {page: pool.submit(_execute_page, root, page, fingerprint, fresh) for page in pages}
    try:
        wait(runs.values())
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C doesn't wait for the whole queue
    faults = [_fault(page.relative_to(root), error) for page in pages if (error := runs[page].exception())]
    executed = {page: run.result() for page, run in runs.items() if not run.exception()}
    skipped = sum(map(_is_skipped, pages))
    print(f"notebooks: {len(executed) - skipped} passed, {len(faults)} failed, {skipped} skipped")
    return executed, faults


def validate(root: Path, pages: list[Path]) -> list[str]:
    "Run every cell of `pages` in the checkout, where the long ones rewrite their stored results."
    faults = []
    for page in pages:
        print(f"Running all of {page.relative_to(root)}", flush=True)
        try:
            _run([cell for cell in read_notebook(page).cells if cell.cell_type == "code"], page.parent, None)
        except Exception as error:
            faults.append(_fault(page.relative_to(root), error))
    print(f"notebooks: {len(pages) - len(faults)} passed, {len(faults)} failed")
    return faults
