"The site builder, on small projects that each hold known faults."

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell as code
from nbformat.v4 import new_markdown_cell as prose

BUILDER = Path(__file__).parents[1] / "tools/build_site.py"
NAVIGATION = """
website:
  title: Trial
  sidebar:
    contents:
      - nbs/index.ipynb
      - section: Outer
        contents:
          - section: Inner
            contents: nbs/pages/*.ipynb
"""


def project(root, pages):
    (root / "_quarto.yml").write_text(NAVIGATION)
    for name, cells in ({"index": [prose("# Front")]} | pages).items():
        path = root / "nbs" / f"{name}.ipynb"
        path.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


def build(root, *arguments):
    return subprocess.run(
        [sys.executable, BUILDER, "--root", root, *arguments], capture_output=True, text=True
    )


def test_a_sound_project_builds_and_its_directives_are_obeyed(tmp_path):
    cells = [
        prose("# One\n\n> Why $x^2$?\n\nBack to the [front](../index.ipynb#front)."),
        code("#| default_exp secret_module"),
        code("#| hide\nhidden_name = 6 * 7"),
        code("#| export\nexported_name = 1"),
        code("#| echo: false\nprint('<b>answer', hidden_name)"),
        code("#| eval: false\nraise SystemError"),
        code("open('litter.txt', 'w').close()"),
    ]
    project(tmp_path, {"pages/one": cells})
    done = build(tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "_docs/pages/one.html").read_text()
    for shown in ("exported_name", "&lt;b&gt;answer 42", "SystemError", "<msup>", "Inner"):
        assert shown in page
    for hidden in ("#|", "secret_module", "hidden_name"):
        assert hidden not in page
    assert "exported_nam" in (tmp_path / "_docs/searchindex.js").read_text()
    assert not list(tmp_path.rglob("litter.txt"))


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    root = tmp_path_factory.mktemp("faulty")
    empty = (
        "alt.Chart(alt.InlineData([{'x': 1}])).mark_point().encode(x='x:Q').transform_filter('datum.x > 1')"
    )
    pages = {
        "link": [prose("[gone](gone.ipynb)")],
        "anchor": [prose("[gone](../index.ipynb#nowhere)")],
        "html_link": [prose('<a href="lost.html">lost</a>')],
        "network": [prose("![remote](https://example.org/picture.png)")],
        "equation": [prose(r"$\nosuchcommand$")],
        "latex": [prose(r"An unclosed $\alpha")],
        "directive": [prose("Text\n#| export")],
        "cell": [code("assert 1 + 1 == 3")],
        "outputs": [code("print('line\\n' * 100)"), code(f"import altair as alt\n{empty}")],
    }
    project(root, {f"pages/{name}": [prose("# Page"), *cells] for name, cells in pages.items()})
    return build(root)


@pytest.mark.parametrize(
    ("page", "fault"),
    [
        ("link", "gone.ipynb"),
        ("anchor", "nowhere"),
        ("html_link", "broken link to lost.html"),
        ("network", "from the network"),
        ("equation", "bad equation"),
        ("latex", "raw LaTeX"),
        ("directive", "a directive"),
        ("cell", "a cell failed"),
        ("outputs", "a wall of output"),
        ("outputs", "a chart is empty"),
    ],
)
def test_each_fault_fails_the_build(faulty, page, fault):
    assert faulty.returncode == 1
    assert any(f"pages/{page}." in line and fault in line for line in faulty.stderr.splitlines()), (
        faulty.stderr
    )


def test_a_notebook_outside_the_navigation_fails_the_build(tmp_path):
    project(tmp_path, {"pages/one": [prose("# One")], "stray": [prose("# Stray")]})
    done = build(tmp_path)
    assert done.returncode == 1
    assert "stray.ipynb is missing from the navigation" in done.stderr


def test_a_notebook_runs_again_when_the_library_changes_but_not_for_its_prose(tmp_path):
    log, library = tmp_path / "runs.txt", tmp_path / "cgphylo/module.py"
    library.parent.mkdir()
    counting = code(f"with open({str(log)!r}, 'a') as log: log.write('x')")
    for title, source, runs in [("One", "a = 1", 1), ("Renamed", "a = 1", 1), ("Renamed", "a = 2", 2)]:
        project(tmp_path, {"pages/one": [prose(f"# {title}"), counting]})
        library.write_text(source)
        assert build(tmp_path, "--execute-only").returncode == 0
        assert len(log.read_text()) == runs


def test_validation_runs_the_long_cells_in_the_checkout(tmp_path):
    project(tmp_path, {"validation/long": [code("#| eval: false\nopen('result.txt', 'w').close()")]})
    assert build(tmp_path, "--validate").returncode == 0
    assert (tmp_path / "nbs/validation/result.txt").exists()
