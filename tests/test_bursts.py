"""The list of bursts, and the time-varying alternative."""

import numpy as np
import pytest
from scipy import stats

import cgphylo as cg


def named(splits):
    return cg.TimeTree([f"t{i}" for i in range(len(splits) + 1)], splits)


@pytest.fixture(scope="module")
def bursty():
    return cg.simulate_tree(cg.BDI(b=3, d=1, rho=1, x=0.8), age=1, min_tips=300, max_tips=900)


@pytest.mark.parametrize("root", ["single", "crown"])
def test_the_list_holds_every_chunk_that_splits(bursty, root):
    found = cg.find_bursts(bursty, slices=5, root=root, top=10_000)
    for index, counts in enumerate(cg.coarse_grain(bursty, 5, root).counts):
        listed = found.loc[found["slice"] == index, "size"].value_counts().to_dict()
        assert listed == {size: count for size, count in counts.items() if size > 1}
    assert (np.diff(found.log10_p) > -1e-8).all()
    for row in found.itertuples():
        clade = bursty.prune(row.tip_names)
        assert row.younger_age < clade.age <= row.older_age * (1 + 1e-9)
        assert (clade.splits > row.younger_age).sum() + 1 == row.size and len(clade) == row.tips


def test_a_burst_at_the_root_heads_the_list():
    splits = np.random.default_rng(0).exponential(size=3000)
    splits[::60] = splits.max()
    first = cg.find_bursts(named(splits)).iloc[0]
    assert first["slice"] == 7 and first.tips == 3001 and first.log10_expected < -2


def test_a_slice_of_fast_speciation_is_no_burst():
    waits = np.random.default_rng(0).exponential(size=3000)
    assert cg.find_bursts(named(np.maximum(waits / 5, waits - 4))).log10_expected.min() > -2


def test_units_change_only_the_ages(bursty):
    found, scaled = cg.find_bursts(bursty), cg.find_bursts(named(bursty.splits * 1e-6))
    assert np.allclose(found.log10_p, scaled.log10_p) and np.allclose(
        found.older_age * 1e-6, scaled.older_age
    )


@pytest.mark.parametrize(
    ("lineages", "taxon", "share"),
    [
        (["Bacteria(100);Firmicutes(98);"] * 4, "Bacteria; Firmicutes", 1.0),
        (["k__B; p__F; c__; o__"] * 3 + ["k__B; p__"], "k__B; p__F", 0.75),
        (["k__B; p__F"] + ["k__B"] * 3, "k__B", 1.0),
        (["k__B; p__F"] * 2 + ["k__B; p__P"] * 2, "k__B", 1.0),
        (["Unassigned"] * 4, "", 0.0),
        (["Archaea", "Bacteria"] * 2, "", 0.0),
    ],
)
def test_the_common_taxon(lineages, taxon, share):
    star = named([1.0] * 3)
    first = cg.find_bursts(star, taxonomy=dict(zip(star.tip_names, lineages, strict=True))).iloc[0]
    assert (first.taxon, first.taxon_share) == (taxon, share)


def test_a_tree_with_no_split_in_any_slice_has_an_empty_list():
    found = cg.find_bursts(named([1.0] * 9), root="crown", taxonomy={})
    assert found.empty and {"size", "taxon"} <= set(found)


@pytest.mark.parametrize("root", ["single", "crown"])
def test_time_varying_fit_is_the_geometric_maximum_and_bounds_bd(bursty, root):
    chunks = cg.coarse_grain(bursty, 30, root)
    fitted, grid = cg.fit_time_varying(chunks), np.linspace(1e-4, 1, 10_000)[:, None]
    best = sum(stats.geom.logpmf([*one], grid).clip(-1e9).dot([*one.values()]).max() for one in chunks.counts)
    assert fitted.log_likelihood == pytest.approx(best, abs=1e-3)
    assert fitted.aic == pytest.approx(60 - 2 * best, abs=2e-3)
    for fraction in (1.0, 0.1):
        assert fitted.log_likelihood >= cg.fit(chunks, cg.BD, sampling_fraction=fraction).log_likelihood


def test_the_pulled_rate_of_pure_birth_is_its_birth_rate():
    dated = cg.simulate_tree(cg.BD(b=3, d=0), age=3.3, min_tips=20_000)
    fitted = cg.fit_time_varying(cg.coarse_grain(dated))
    assert fitted.pulled_rates[:3] == pytest.approx(3, rel=0.07)
    assert list(fitted.lineages[1:-1]) == [1 + (dated.splits > age).sum() for age in fitted.ages[1:-1]]
