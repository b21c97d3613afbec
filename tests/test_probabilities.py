"Chunk probabilities against the reference values, and the three routes against each other."

import json
import math
from pathlib import Path

import numpy as np
import pytest

import cgphylo as cg
from cgphylo.models.contour import Cells, estimate
from cgphylo.models.forward import forward_logpmf
from cgphylo.models.matrix import matrix_chunk_logpmf
from cgphylo.models.probabilities import generating_function, slice_logpmf

REFERENCE = json.loads((Path(__file__).parent / "reference/chunk_probabilities.json").read_text())


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["note"])
def test_reference_values(case):
    model, k = getattr(cg, case["model"])(**case["parameters"]), np.array(case["k"])
    where, expected = (case["t"], case["s"], case["sampling_fraction"]), np.array(case["log_probability"])
    assert np.abs(cg.chunk_logpmf(model, k, *where) - expected).max() < 1e-6
    assert np.abs(forward_logpmf(model, k[k <= 100], *where) - expected[k <= 100]).max() < 1e-7


def random_case(seed):
    "A model and a slice. The seed's residues walk through the special cases."
    rng = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    b, d = between(0.01, 60), between(0.01, 60)
    b, d = [(b, d), (0, d), (b, 0), (b, b), (0, 0)][seed % 5]
    beta = [
        rng.choice([between(1e-9, 0.1), rng.random()]),
        rng.integers(1, 6),
        between(1, 10),
        between(5, 1e6),
        None,
        None,
        None,
    ][seed % 7]
    if beta is None:
        x = rng.choice([rng.random(), 1 - between(1e-5, 0.1), between(1e-5, 0.1)])
        model = cg.BDI(b, d, between(1e-4, 50), x) if seed % 7 < 6 or b == 0 else cg.BD(b, d)
    else:
        alpha = rng.choice([between(1e-5, 1), between(0.3, 20), beta * between(0.1, 10)])
        s = alpha + beta
        model = cg.BDH(b, d, between(1e-3, 30) * s / alpha, s, alpha / s)
    s, f = rng.choice([0, rng.random()]), [1.0, between(0.001, 1), 0.001][seed % 3]
    return model, (s + rng.choice([0.125, between(1e-4, 1)]), s, f)


@pytest.mark.parametrize("seed", range(210))
def test_random_sweep_against_the_positive_route(seed):
    model, (t, s, f) = random_case(seed)
    k = np.array([1, 2, 3, 7, 20, 60])
    expected = forward_logpmf(model, k, t, s, f)
    assert np.abs(cg.chunk_logpmf(model, k, t, s, f) - expected).max() < 1e-6
    # The fast route's own bound on its error must hold, since that is what decides when to fall back.
    for tolerance in (1e-11, 1e-14):
        found = estimate(model, Cells(s, t - s, np.array([0, k.size]), k, 60), f, tolerance)
        claimed = found.error < 1e-3
        assert np.all(np.abs(found.log_probability - expected)[claimed] < 5 * found.error[claimed] + 5e-8)


@pytest.mark.parametrize(
    "model",
    [cg.BD(2, 3), cg.BDI(0, 1, 2, 0.5), cg.BDH(1, 0, 3, 9, 1 / 3), cg.BDH(0, 0, 2, 1.2, 0.5)],
    ids=repr,
)
def test_the_matrix_agrees_where_it_is_not_cut(model):
    f = 0.7 if model.d else 1.0  # an explosion is lost mass to the matrix, so only a full sample compares
    found = cg.chunk_logpmf(model, [1, 2, 9], 0.2, 0.0, f)
    expected = matrix_chunk_logpmf(model, [1, 2, 9], 0.2, 0.0, f, states=200)
    assert np.abs(found - expected).max() < 1e-8


def test_a_tail_beyond_the_range_of_floating_point():
    "Here the bursts that matter have a prior weight below 1e-308. In a thin slice just one of them counts."
    model, k, width = cg.BDH(0, 0, 1, 3000, 0.01), 500, 1e-30
    one_burst = math.log(0.99 * width) + sum(math.log((29 + j) / (3000 + j)) for j in range(1, k))
    assert one_burst < -1000
    assert cg.chunk_logpmf(model, k, width, 0) == pytest.approx(one_burst, abs=1e-6)


def test_an_explosive_model_is_not_renormalised():
    model = cg.BDH(0, 0, 3, 0.6, 0.5)
    finite = float(generating_function(model, 1.0, 0.5))
    totals = np.exp(slice_logpmf(model, 100_000, slices=1, age=0.5))[0].cumsum()
    tail = (totals[100_000] - totals[10_000]) / (10**0.3 - 1)  # what is left falls as k^−β, with β = 0.3
    assert model.explosive and finite < 0.9
    assert totals[-1] + tail == pytest.approx(finite, abs=2e-3)


def test_shapes_and_degenerate_arguments():
    model = cg.BDI(2, 1, 4, 0.6)
    table = cg.chunk_logpmf(model, [[3, 1], [0, 3.0]], 0.25, 0.125)
    assert table[0, 0] == table[1, 1] and table[1, 0] == -math.inf
    assert cg.chunk_logpmf(model, 3, 0.25, 0.125) == pytest.approx(table[0, 0], abs=1e-9)
    assert cg.chunk_logpmf(model, [], 0.25, 0.125).shape == (0,)
    for still in (cg.BD(0, 2), cg.BDI(0, 0, 3, 0), cg.BDH(0, 1, 0, 2, 0.5)):
        assert cg.chunk_logpmf(still, [1, 2], 1, 0.5).tolist() == [0, -math.inf]
    assert cg.chunk_logpmf(model, [1, 2], 0.5, 0.5).tolist() == [0, -math.inf]


def test_birth_and_death_at_any_rates():
    assert cg.chunk_logpmf(cg.BD(5000, 0), 1, 1, 0) == pytest.approx(-5000)
    assert cg.chunk_logpmf(cg.BD(1, 5001), 2, 1.5, 1) == pytest.approx(-5000 - math.log(5001))


@pytest.mark.parametrize(
    "call",
    [
        lambda: cg.BD(-1, 0),
        lambda: cg.BD(math.nan, 0),
        lambda: cg.BD("1", 0),
        lambda: cg.BDI(1, 1, 1, 1),
        lambda: cg.BDH(1, 1, 1, 0, 0.5),
        lambda: cg.BDH(1, 1, math.inf, 2, 0.5),
        lambda: cg.chunk_logpmf(cg.BD, 1, 1, 0),
        lambda: cg.chunk_logpmf(cg.BD(1, 0), 1.5, 1, 0),
        lambda: cg.chunk_logpmf(cg.BD(1, 0), -1, 1, 0),
        lambda: cg.chunk_logpmf(cg.BD(1, 0), 1, 0.5, 1),
        lambda: cg.chunk_logpmf(cg.BD(1, 0), 1, 1, 0, 0),
        lambda: cg.chunk_logpmf(cg.BD(1, 0), 1, 1, 0, 1.5),
        lambda: cg.log_likelihood(cg.BD(1, 0), [{2: 1}]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(cg.InputError):
        call()
