"""help() describes every public name in full, and its examples give what they show."""

import doctest
import inspect
import pydoc
import subprocess
import sys

import pytest

import cgphylo as cg
from cgphylo._help import parts

HOOKS = ("_", "from_shape", "limit", "starts")  # private, or what a model tells the search


def public():
    """Each public name, and each public method of its classes, once."""
    found = {}
    for name in cg.__all__:
        found[thing := getattr(cg, name)] = name
        for method, member in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
            function = getattr(member, "__func__", member)
            if (
                inspect.isfunction(function)
                and function.__module__.startswith("cgphylo")
                and not method.startswith(HOOKS)
            ):
                found.setdefault(function, f"{name}.{method}")
    return [pytest.param(thing, id=name) for thing, name in found.items()]


def lacking(thing):
    """What help(thing) doesn't say."""
    described, shown = parts(thing), pydoc.render_doc(thing)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        names, returns = [], False
    else:
        signature = inspect.signature(thing)
        names = [name for name in signature.parameters if name not in ("self", "cls") and name[0] != "_"]
        returns = not inspect.isclass(thing) and signature.return_annotation is not None
    wanted = {name: described.arguments.get(name) for name in names}
    wanted |= {"a summary": described.summary, "an example": described.example}
    wanted |= {"what comes back": described.returns} if returns else {}
    return [name for name, text in wanted.items() if not text or text.splitlines()[0] not in shown]


@pytest.mark.parametrize("thing", public())
def test_help_is_complete(thing):
    assert not lacking(thing)


def test_what_is_lacking_is_noticed():
    def bare(size: int = 1) -> int:
        "Only a summary."

    assert lacking(bare) == ["size", "an example", "what comes back"]


@pytest.mark.parametrize("thing", public())
def test_the_example_gives_what_it_shows(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(parts(thing).example, {"cg": cg}, thing.__name__, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted and not outcome.failed


def test_help_is_complete_by_an_old_path_too():
    script = "from cgphylo.trees.dating import date_mpl; print(date_mpl.__doc__)"
    shown = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "weights\n    " + parts(cg.date_mpl).arguments["weights"] in shown
