"""Execute the notebooks, and build the manual from them.

python tools/build_site.py                    the whole site, in _docs
python tools/build_site.py theory/processes   a preview of the named pages, in _build/preview
python tools/build_site.py --execute-only     run the notebooks, as a test
python tools/build_site.py --validate         run nbs/validation in place, with its long cells
"""

import argparse
import sys
import tempfile
from pathlib import Path

from manual import execution
from manual.checks import site_faults
from manual.navigation import read_navigation
from manual.rendering import render_site


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", help="notebooks or folders under nbs (default: all)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--execute-only", action="store_true", help="run the notebooks and build nothing")
    mode.add_argument("--validate", action="store_true", help="also run the cells marked 'eval: false'")
    parser.add_argument("--fresh", action="store_true", help="execute even what the cache holds")
    parser.add_argument("--jobs", type=int, choices=(1, 2), default=2, help="notebooks to run at a time")
    parser.add_argument("--out", type=Path, help="the folder to build the site in")
    parser.add_argument("--root", type=Path, default=Path(__file__).parents[1], help="the project's folder")
    return parser.parse_args()


def select(root: Path, names: list[str]) -> list[Path]:
    "The notebooks that `names` stand for. The leading `nbs/` and the `.ipynb` may be left off."
    notebooks = execution.find_notebooks(root)
    chosen = []
    for name in names:
        path = root / "nbs" / name.removeprefix("nbs/")
        found = [page for page in notebooks if path in (page, page.with_suffix(""), *page.parents)]
        if not found:
            sys.exit(f"{name}: no such notebook or folder of notebooks under nbs.")
        chosen += found
    return list(dict.fromkeys(chosen)) if names else notebooks


def build(root: Path, pages: list[Path], options: argparse.Namespace) -> list[str]:
    "Do what the options ask, and return the faults found."
    if options.validate:
        return execution.validate(root, pages)
    site, faults = read_navigation(root)
    if options.execute_only or options.pages:
        faults = []
    if faults:
        return faults
    executed, faults = execution.execute(root, pages, jobs=options.jobs, fresh=options.fresh)
    if options.execute_only:
        return faults
    out = options.out or root / ("_build/preview" if options.pages else "_docs")
    with tempfile.TemporaryDirectory() as scratch:
        faults += render_site(root, site, executed, Path(scratch), out)
    print(f"The site is at {out / 'index.html'}")
    return faults + site_faults(out)


def main() -> int:
    options = parse_arguments()
    root = options.root.resolve()
    pages = select(root, options.pages or ["validation"] * options.validate)
    faults = build(root, pages, options)
    for fault in faults:
        print(f"FAULT {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
