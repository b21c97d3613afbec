"""Write cgphylo/ from the notebooks, or check that it is what they would write.

nbdev works on a copy with no exported modules in it, so a module whose notebook is gone is noticed too.
Only files that differ are rewritten, which spares numba from compiling the others again.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from manual import STORED

ROOT = Path(__file__).resolve().parents[1]


def generated(root: Path) -> dict[Path, bytes]:
    """The notebooks and the exported modules under `root`."""
    paths = [*root.glob("nbs/**/*.ipynb"), *root.glob("cgphylo/**/*.py")]
    return {p.relative_to(root): p.read_bytes() for p in paths if ".ipynb_checkpoints" not in p.parts}


def drop_outputs(path: Path) -> None:
    """`nbdev-clean --clear-all` would do this too, but it also drops the tag that papermill needs."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
    nbformat.write(notebook, path)


def exported() -> dict[Path, bytes]:
    """Those files as `nbdev-clean` and `nbdev-export` leave them."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(ROOT / "nbs", copy / "nbs")
        shutil.copy(ROOT / "pyproject.toml", copy)
        for notebook in copy.glob("nbs/**/*.ipynb"):
            if notebook.parent.name not in STORED:
                drop_outputs(notebook)
        for command in ("nbdev-clean", "nbdev-export"):
            subprocess.run([Path(sys.executable).with_name(command)], cwd=copy, check=True)
        return generated(copy)


def main(check: bool) -> int:
    have, want = generated(ROOT), exported()
    stale = sorted(path for path in have.keys() | want.keys() if have.get(path) != want.get(path))
    if check:
        for path in stale:
            print(f"{path} is not as the notebooks would have it. Run `make export`.", file=sys.stderr)
        print(f"export: {len(want)} files checked, {len(stale)} out of date")
        return bool(stale)
    for path in stale:
        if path in want:
            (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
            (ROOT / path).write_bytes(want[path])
        else:
            (ROOT / path).unlink()
        print(path)
    return 0


if __name__ == "__main__":
    sys.exit(main(check="--check" in sys.argv[1:]))
