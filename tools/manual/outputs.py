"Tidy what a notebook showed, keep it in the repository, and tell when what is kept is stale."

import math
import re
import tempfile
from base64 import b64decode, b64encode
from decimal import Decimal
from hashlib import sha256
from io import BytesIO
from pathlib import Path

import nbformat
import vl_convert
from nbformat import NotebookNode
from PIL import Image, ImageChops

from manual.execution import code_cells, directives, read

LARGEST_PAGE = 300_000  # bytes
TERMINAL_NOISE = re.compile(r"^.*\d%\|.*\n?|^.*\r(?!$)|\r$|\x1b\[[0-9;?]*[A-Za-z]", re.MULTILINE)
TEMPORARY = re.compile(re.escape(tempfile.gettempdir()) + r"/[\w.-]+")
TAG_OR_DURATION = re.compile(r"<[^>]*>|\d[\d.,]* ?([mµ]?s|seconds?|min|minutes?)\b")
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)")


def tidy(notebook: NotebookNode, root: Path) -> None:
    "Take out colours, progress bars and this machine's paths, and give each picture its cell's `fig-alt`."
    for cell in code_cells(notebook):
        for output in cell.outputs:
            texts = output.get("data", output)
            for kind in [kind for kind in texts if kind.startswith("text")]:
                texts[kind] = TEMPORARY.sub("…", TERMINAL_NOISE.sub("", texts[kind]).replace(str(root), "…"))
            if alt := directives(cell).get("fig-alt"):
                output.get("metadata", {})["alt"] = alt.strip('"')
        cell.outputs = [output for output in cell.outputs if output.get("text", "data").strip()]


def _picture(output: NotebookNode) -> Image.Image | None:
    data = output.get("data", {})
    if "image/svg+xml" in data:
        return Image.open(BytesIO(vl_convert.svg_to_png(data["image/svg+xml"]))).convert("RGB")
    return Image.open(BytesIO(b64decode(data["image/png"]))).convert("RGB") if "image/png" in data else None


def _text(output: NotebookNode) -> str:
    return str(output.get("text") or " ".join(output.data[kind] for kind in sorted(output.data)))


def _seal(notebook: NotebookNode, inputs: str) -> str:
    "A digest of a page's code and outputs, and of the library and the data that they came from."
    parts = (part for cell in code_cells(notebook) for part in [cell.source, *map(_text, cell.outputs)])
    return sha256(repr([inputs, *map(str.strip, parts)]).encode()).hexdigest()[:16]


def store(notebook: NotebookNode, page: Path, inputs: str) -> list[str]:
    "Write the outputs into `page`, with each picture as a small PNG, which every git host shows."
    for output in (output for cell in code_cells(notebook) for output in cell.outputs):
        if picture := _picture(output):
            picture.thumbnail((1000, 2000))
            picture.quantize(128, Image.Quantize.FASTOCTREE).save(png := BytesIO(), "png", optimize=True)
            text = output.metadata.get("alt", "")
            output.data = {"image/png": b64encode(png.getvalue()).decode(), "text/plain": text}
    notebook.metadata["seal"] = _seal(notebook, inputs)
    nbformat.write(notebook, page)
    return [f"its outputs take over {LARGEST_PAGE:,} bytes"] * (page.stat().st_size > LARGEST_PAGE)


def _near(first: str, second: str) -> bool:
    "Whether two numbers agree to 1%, to one in their last decimal, or in being rounding errors."
    a, b = (Decimal(number.replace(",", "")) for number in (first, second))
    last_decimal = 1.5 * 10.0 ** int(a.as_tuple().exponent) if "." in first else 0
    return math.isclose(a, b, rel_tol=0.01, abs_tol=max(last_decimal, 1e-6))


def _same(kept: NotebookNode, fresh: NotebookNode) -> bool:
    if (old := _picture(kept)) and (new := _picture(fresh)):
        blurred = (picture.convert("L").resize((40, 40)) for picture in (old, new))
        return max(ImageChops.difference(*blurred).tobytes()) <= 16
    texts = _text(kept), _text(fresh)
    was, now = (NUMBER.split("".join(TAG_OR_DURATION.sub("|", text).split(" "))) for text in texts)
    return was[::2] == now[::2] and all(map(_near, was[1::2], now[1::2]))


def stale(notebook: NotebookNode, page: Path, inputs: str) -> list[str]:
    "A fault for each cell of `page` whose stored outputs aren't what it shows now. Warnings don't count."
    stored, faults = read(page), []
    if stored.metadata.get("seal") == _seal(stored, inputs):
        return []  # they came from this very code, so any difference is the machine's
    for cells in zip(code_cells(stored), code_cells(notebook), strict=True):
        kept, fresh = ([o for o in cell.outputs if o.get("name") != "stderr"] for cell in cells)
        if len(kept) != len(fresh) or not all(map(_same, kept, fresh)):
            faults.append(f"the stored output of {cells[0].source[-60:]!r} is stale. Run `make outputs`.")
    return faults
