"""compare_groups: its designs, its effects, and the input that it mends or refuses."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cgphylo as cg


def study(groups, seed=0, **columns):
    random = np.random.default_rng(seed)
    tips = np.round(random.lognormal(6, 0.7, len(groups)))
    value = 0.1 * np.log(tips) + random.normal(0, 0.02, len(groups))
    return pd.DataFrame({"habitat": groups, "tips": tips, "imbalance": value, **columns})


TWO = np.repeat(["gut", "soil"], 30)


def test_adjusted_means_are_those_at_the_median_tips():
    frame = study(np.repeat(["b", "a", "c", "d"], 50))
    frame["imbalance"] += frame["habitat"].map({"a": 0.1, "b": 0.1, "c": 0.2, "d": 0.0})
    found = cg.compare_groups(SimpleNamespace(frame=frame), "habitat")
    table, truth = found.to_frame(), 0.1 * np.log(found.tips) + np.array([0.1, 0.1, 0.2, 0])
    assert np.allclose(table["adjusted"], truth, atol=0.012)
    assert np.allclose(found.samples.groupby("group", observed=True)["adjusted"].mean(), truth, atol=0.012)
    assert table["stands_out"].tolist() == ["", "", "higher", "lower"]
    assert found.contrast == "c minus d" and found.interval[0] < 0.2 < found.interval[1]
    assert found.p_value == 1 / 1000


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_trend_has_the_units_of_its_columns(unit):
    frame = study(np.linspace(4, 8, 60))
    frame["imbalance"] += 0.03 * frame["habitat"]
    plain = cg.compare_groups(frame, "habitat")
    found = cg.compare_groups(frame.assign(imbalance=frame["imbalance"] * unit), "habitat")
    assert found.trend and plain.interval[0] < 0.03 < plain.interval[1] and found.p_value == plain.p_value
    assert np.allclose(np.divide(found.interval, unit), plain.interval)
    line = found.to_frame()["adjusted"]
    assert np.isclose((line.iloc[-1] - line.iloc[0]) / 4 / found.effect, 1)


@pytest.mark.parametrize(
    ("subject", "design"),
    [
        (np.arange(60), "independent"),
        (np.arange(60) % 10, "within"),
        (np.arange(60) // 5, "between"),
        (np.arange(60) // 4, "mixed"),
    ],
)
def test_the_design_is_read_from_the_blocks(subject, design):
    assert cg.compare_groups(study(TWO, subject=subject), "habitat", blocks="subject").design == design


def test_differences_between_blocks_do_not_pass_for_differences_within_them():
    soil = np.concatenate([np.arange(20) < count for count in (2, 4, 8, 12, 16, 18)])
    frame = study(np.where(soil, "soil", "gut"), lab=np.arange(120) // 20)
    frame["imbalance"] += 0.1 * frame["lab"]
    assert cg.compare_groups(frame, "habitat").p_value == 0.001
    assert cg.compare_groups(frame, "habitat", blocks="lab").p_value > 0.05


def test_copies_of_a_sample_add_no_evidence():
    once = study(np.repeat(["gut", "soil"], 8), subject=np.arange(16)).assign(tips=100)
    copies = cg.compare_groups(pd.concat([once] * 10), "habitat", blocks="subject")
    alone = cg.compare_groups(once, "habitat")
    assert abs(copies.p_value - alone.p_value) < 0.06
    assert np.isclose(np.ptp(copies.interval), np.ptp(alone.interval), rtol=0.1)


def test_incomplete_samples_are_left_out_and_counted():
    whole = study(TWO)
    odd = pd.DataFrame({"habitat": [None, "", "gut", "gut", "air"], "tips": [9, 9, 9, 0, 9]})
    odd["imbalance"] = [1, 1, np.inf, 1, np.nan]
    for frame in (both := pd.concat([whole, odd]), both.convert_dtypes(), both.astype(object)):
        found = cg.compare_groups(frame, "habitat")
        assert found.interval == cg.compare_groups(whole, "habitat").interval and len(found.notes) == 3


def test_labels_keep_their_order_and_stay_text():
    labels = pd.Categorical(np.repeat(["<b>", "z"], 30), ["z", "unused", "<b>"])
    found = cg.compare_groups(study(labels), "habitat")
    assert found.contrast == "<b> minus z" and "<b>" not in found._repr_html_()
    assert not cg.compare_groups(study(TWO == "soil"), "habitat").trend


def test_what_tips_explain_wholly_is_no_finding():
    apart = cg.compare_groups(study(TWO).assign(tips=np.repeat([100, 900], 30)), "habitat")
    assert apart.p_value == 1 and np.isnan(apart.effect) and "can't be told" in repr(apart)
    exact = study(TWO).assign(imbalance=lambda frame: np.log(frame["tips"]))
    assert cg.compare_groups(exact, "habitat").p_value == 1


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ([1, 2], {}, "A list was given"),
        (study(TWO).drop(columns="tips"), {}, "no columns named 'tips'"),
        (study(TWO), {"value": "habitat"}, "holds text"),
        (study(TWO), {"value": "tips"}, "can't be compared at an equal"),
        (study(TWO[:30]), {}, "habitat doesn't vary"),
        (study(TWO).assign(imbalance=np.nan), {}, "want of imbalance"),
        (study(list("abcde")), {}, "5 samples are too few"),
        (study(TWO), {"blocks": "habitat"}, "2 blocks of habitat are too few"),
        (study(TWO), {"permutations": 0}, "permutations is 0"),
    ],
)
def test_what_cannot_be_compared_is_refused(frame, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.compare_groups(frame, "habitat", **options)
