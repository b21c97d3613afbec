"Lay the pages out for Sphinx, and have it build the site."

import io
import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace

from manual.execution import ANSI, find_notebooks, read_notebook
from manual.navigation import Section
from manual.pages import PageWriter, fenced, outline

SPHINX_SETTINGS = {
    "extensions": ["myst_parser", "manual.equations"],
    # A page keeps its notebook's name, so the links that work in Jupyter work here.
    "source_suffix": {".ipynb": "markdown"},
    "myst_enable_extensions": ["dollarmath"],
    "myst_dmath_double_inline": True,
    "myst_heading_anchors": 4,
    "smartquotes_action": "q",
    "html_theme": "furo",
    "html_math_renderer": "mathml",
    "html_static_path": ["_static"],
    "html_css_files": ["site.css"],
    "html_copy_source": False,
    "html_show_copyright": False,
    "html_show_search_summary": False,  # a browser won't fetch the excerpts from file://
    "html_use_index": False,
}


def _toctree(section: Section, root: Path, source: Path, **options: str) -> str:
    "The sidebar entries under `section`. Each heading inside it gets a page that lists its own."
    names = []
    for entry in section.contents:
        if isinstance(entry, Path):
            names.append(entry.relative_to(root / "nbs").with_suffix("").as_posix())
        elif entry.pages():
            names.append("contents-" + re.sub(r"\W+", "-", entry.title.lower()))
            lines = [f"# {entry.title}\n", *(_listing(page, root) for page in entry.pages())]
            text = "\n".join([*lines, "", _toctree(entry, root, source)])
            (source / f"{names[-1]}.ipynb").write_text(text, encoding="utf-8")
    return fenced("{toctree}", "\n".join(f"/{name}" for name in names), hidden="", **options)


def _listing(page: Path, root: Path) -> str:
    "A link to `page`, with the question that it opens with."
    quoted = re.search(r"(^>.*\n?)+", read_notebook(page).cells[0].source, flags=re.MULTILINE)
    question = " ".join(line.lstrip("> ") for line in quoted.group().splitlines()) if quoted else ""
    return f"- [](/{page.relative_to(root / 'nbs').as_posix()})" + f": {question}" * bool(question)


def _sidebar(site: Section, root: Path, source: Path) -> str:
    "The whole navigation, which hangs from the front page."
    loose = [
        entry for entry in site.contents if isinstance(entry, Path) and entry != root / "nbs/index.ipynb"
    ]
    sections = [entry for entry in site.contents if isinstance(entry, Section)]
    trees = [_toctree(section, root, source, caption=section.title) for section in sections]
    return "\n\n".join(["", _toctree(Section("", list(loose)), root, source), *trees])


def _stage(root: Path, site: Section, executed: dict[Path, NotebookNode], source: Path) -> list[str]:
    "Write Sphinx's source folder."
    shutil.copytree(root / "nbs", source, ignore=shutil.ignore_patterns("*.ipynb", ".*"))
    pictures = source / "_static/charts"
    pictures.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("site.css"), source / "_static")
    font_package = find_spec("ziamath")
    assert font_package and font_package.origin, "The equations' font comes from ziamath: install it."
    shutil.copy(Path(font_package.origin).parent / "fonts/STIXTwoMath-Regular.ttf", source / "_static")
    faults = []
    for page in find_notebooks(root):
        staged = source / page.relative_to(root / "nbs")
        writer = PageWriter(pictures, Path(os.path.relpath(pictures, staged.parent)).as_posix())
        text = writer.markdown(executed[page]) if page in executed else outline(read_notebook(page))
        if staged == source / "index.ipynb":
            text += _sidebar(site, root, source)
        elif page not in site.pages():
            text = f"---\norphan: true\n---\n{text}"
        staged.write_text(text + "\n", encoding="utf-8")
        faults += [f"{page.relative_to(root)}: {fault}" for fault in writer.faults]
    return faults


def render_site(
    root: Path, site: Section, executed: dict[Path, NotebookNode], scratch: Path, out: Path
) -> list[str]:
    "Build the site in `out`, in place of an earlier one. Every warning from Sphinx is a fault."
    if out.exists() and any(out.iterdir()) and not (out / "searchindex.js").exists():
        raise SystemExit(f"{out} holds something other than a built site. Choose another folder.")
    source, built, warnings = scratch.resolve() / "nbs", scratch / "html", io.StringIO()
    faults = _stage(root, site, executed, source)
    settings = SPHINX_SETTINGS | {"project": site.title, "html_title": site.title}
    with docutils_namespace():
        Sphinx(
            source, None, built, scratch / "doctrees", "html", settings, status=None, warning=warnings
        ).build()
    shutil.rmtree(out, ignore_errors=True)
    shutil.copytree(built, out)
    text = ANSI.sub("", warnings.getvalue()).replace(str(source), "nbs")
    return faults + [line for line in text.splitlines() if line.strip()]
