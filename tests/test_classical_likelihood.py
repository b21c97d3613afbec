"With a crown root and thin slices, BD gives the rates of the classical birth-death likelihood."

import numpy as np
import pytest
from scipy.optimize import minimize

import cgphylo as cg


def nee_log_likelihood(rate, ratio, ages):
    "Nee, May and Harvey's (1994) likelihood of split ages, oldest first, for b − d and d/b."
    tips = len(ages) + 1
    growth = (tips - 2) * np.log(rate) + rate * ages[1:].sum() + tips * np.log1p(-ratio)
    return growth - 2 * np.log(np.exp(rate * ages) - ratio).sum()


def classical_rates(ages):
    best = minimize(
        lambda point: -nee_log_likelihood(*point, ages),
        [1 / ages[0], 0.3],
        method="Nelder-Mead",
        bounds=[(1e-9, None), (0, 0.999)],
        options={"xatol": 1e-9, "fatol": 1e-10},
    )
    assert best.success
    rate, ratio = best.x
    return rate / (1 - ratio), rate * ratio / (1 - ratio)


@pytest.mark.parametrize(("b", "d", "age", "seed"), [(0.2, 0.1, 45, 0), (0.1, 0.0, 45, 1), (9.0, 7.0, 2, 2)])
def test_thin_slices_give_the_classical_rates(b, d, age, seed):
    tree = cg.simulate_tree(cg.BD(b=b, d=d), age=age, seed=seed, min_tips=80)
    classical_b, classical_d = classical_rates(np.sort(tree.splits)[::-1])
    fitted = cg.fit(cg.coarse_grain(tree, slices=2000, root="crown"), cg.BD).model
    assert (fitted.b, fitted.d) == pytest.approx((classical_b, classical_d), abs=0.005 * classical_b)
