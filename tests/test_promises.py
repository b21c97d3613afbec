"""What a release has promised: its names, arguments, flags, columns and numbers are still there.

tests/released holds what each release printed with record.py and calls.py. Those records are never rewritten.
"""

import importlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.calls import numbers
from released.record import arguments

import cgphylo as cg
from cgphylo.cli import main
from cgphylo.io.sheets import read_sheet
from cgphylo.study.columns import COLUMNS
from cgphylo.study.settings import describe

RELEASE = Path(__file__).parent / "released" / "0.1.0"
PROMISED = json.loads((RELEASE / "interface.json").read_text())


def broken_calls(promised, present):
    """The arguments for which a call that was right for `promised` could fail, or mean something else."""
    old, new = ([line.split(" ", 2) for line in lines] for lines in (promised, present))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        reached = new_kind in (kind, "positional_or_keyword") and ("keyword" in kind or new_place == place)
        moved = kind == "positional_or_keyword" and new_place != place
        if not reached or moved or default not in ("required", new_default):
            broken.append(name)
    added = [name for name, (_, kind, default) in now.items() if default == "required" and "var" not in kind]
    return broken + added


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        (lambda a=0, b=1, d=2, *, c=2, **more: 0, []),
        (lambda b, a=1, *, c=2: 0, ["a", "b"]),
        (lambda a, *, b=1, c=3: 0, ["b", "c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_the_check_tells_an_addition_from_a_break(present, broken):
    assert broken_calls(arguments(lambda a, b=1, *, c=2: 0), arguments(present)) == broken


@pytest.mark.parametrize("path", PROMISED["modules"])
def test_every_name_is_at_its_old_path_with_its_arguments(path):
    module = importlib.import_module(path)
    assert set(PROMISED["modules"][path]) <= set(getattr(module, "__all__", ()))
    for name, members in PROMISED["modules"][path].items():
        thing = getattr(module, name)
        annotated = {
            key for base in getattr(thing, "__mro__", ()) for key in vars(base).get("__annotations__", ())
        }
        for member, promised in members.items():
            assert member == "()" or hasattr(thing, member) or member in annotated, f"{name}.{member} is gone"
            if promised is not None:
                present = arguments(thing if member == "()" else getattr(thing, member))
                assert not broken_calls(promised, present), f"{name}.{member}"


def test_every_flag_default_and_column_is_kept():
    for name, flags in PROMISED["flags"].items():
        assert set(flags) <= {flag for option in main.commands[name].params for flag in option.opts}
    assert {key: describe(key)["default"] for key in PROMISED["settings"]} == PROMISED["settings"]
    assert [name for name in COLUMNS if name in PROMISED["columns"]] == PROMISED["columns"]


def test_the_library_gives_the_same_numbers():
    found = numbers()
    for name, promised in json.loads((RELEASE / "numbers.json").read_text()).items():
        searched = name in ("maxima", "time varying", "interval")
        np.testing.assert_allclose(found[name], promised, 1e-7, 1e-3 if searched else 0, err_msg=name)


def test_a_study_gives_the_same_table(tmp_path):
    options = {"gof_draws": 19, "control_replicates": 9, "bootstrap_draws": 9, "workers": 1}
    cg.run_study(cg.load_settings(RELEASE / "inputs/settings.ini", out=tmp_path, **options), progress=False)
    promised = read_sheet(RELEASE / "results/samples.tsv")
    found = read_sheet(tmp_path / "samples.tsv")[promised.columns]
    heights = promised.filter(regex="^(loglik|aic|D)_").columns
    pd.testing.assert_frame_equal(found[heights], promised[heights], rtol=0, atol=2e-3)
    # A likelihood is flat at its top, so the place of a maximum is known less well than its height.
    pd.testing.assert_frame_equal(found, promised, rtol=0.01, atol=2e-3)
