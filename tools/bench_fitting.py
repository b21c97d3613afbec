"""The first fit after installing; and the likelihood and the fits beside the paper's method, on one core."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from bench import BEFORE, ROOT, Row, python, row, seconds
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

import cgphylo as cg
from cgphylo.models.matrix import matrix_log_likelihood
from cgphylo.models.processes import MODELS, Model

SAMPLES = json.loads((ROOT / "tests/reference/global_patterns.json").read_text())
CL3 = cg.Chunks(next(one["counts"] for one in SAMPLES if one["sample"] == "CL3"))


def first_use() -> list[Row]:
    script, cache = f"import cgphylo as cg; cg.compare(cg.Chunks({CL3.counts}))", str(Path.cwd())
    ours, theirs = (python(script, before=before, NUMBA_CACHE_DIR=cache).cpu for before in (False, True))
    again, was = (python(script, before=before, NUMBA_CACHE_DIR=cache).cpu for before in (False, True))
    return [
        row("The first compare, with an empty cache", ours, theirs, BEFORE, "CPU s", "With imports, on CL3."),
        row("The same in the next process", again, was, BEFORE, "CPU s", ""),
    ]


def papers_search(chunks: cg.Chunks, kind: type[Model], rng: np.random.Generator) -> Model:
    """L-BFGS-B with finite differences, from 5 starts that are each the best of 10."""
    names = kind.__match_args__

    def model(at: Any) -> Model:
        values = zip(names, np.clip(at, -25, 25), strict=True)
        return kind(*(expit(x) if name in kind.fractions else np.exp(x) for name, x in values))

    def loss(at: Any) -> float:
        with np.errstate(all="ignore"):
            height = matrix_log_likelihood(model(at), chunks)
        return -height if np.isfinite(height) else 1e12

    starts = [min(rng.normal(0, 2**0.5, (10, len(names))), key=loss) for _ in range(5)]
    found = [minimize(loss, start, method="L-BFGS-B") for start in starts]
    return model(min(found, key=lambda one: one.fun).x)


def one_evaluation(model: Model, chunks: cg.Chunks, repeats: int) -> Row:
    ours = 1e3 * seconds(lambda: cg.log_likelihood(model, chunks), 200)
    theirs = 1e3 * seconds(lambda: matrix_log_likelihood(model, chunks), repeats)
    note = (
        f"They differ by {abs(cg.log_likelihood(model, chunks) - matrix_log_likelihood(model, chunks)):.0e}."
    )
    return row(
        f"One BDH likelihood, {chunks.tips:,} tips", ours, theirs, "the paper's matrix", "CPU ms", note
    )


def three_fits() -> Row:
    tree = cg.simulate_tree(cg.BDH(4, 9, 10, 5, 0.5), age=1.0, min_tips=550, max_tips=650)
    chunks = cg.Chunks(cg.coarse_grain(tree).counts)
    ours, fits = seconds(lambda: cg.compare(chunks), 10), cg.compare(chunks).fits
    rng, start = np.random.default_rng(0), time.process_time()
    found = [papers_search(chunks, kind, rng) for kind in MODELS.values()]
    theirs = time.process_time() - start
    leads = [fits[model.name].log_likelihood - cg.log_likelihood(model, chunks) for model in found]
    note = f"Our maxima are higher by {', '.join(f'{lead:.4f}' for lead in leads)}."
    return row(f"The three fits, {chunks.tips:,} tips", ours, theirs, "the paper's search", "CPU s", note)


def measure() -> list[Row]:
    with threadpool_limits(1):
        model, tiny = cg.fit(CL3, cg.BDH).model, cg.Chunks([{1: 4, 2: 2}, {1: 1, 2: 1, 3: 1}, {3: 1}])
        test, fits = seconds(lambda: cg.goodness_of_fit(model, CL3), 7), seconds(lambda: cg.compare(CL3), 7)
        return [
            one_evaluation(model, CL3, 3),
            one_evaluation(cg.BDH(2, 1, 6, 4.5, 0.42), tiny, 200),
            three_fits(),
            row(f"Goodness of fit, {CL3.tips:,} tips", test, fits, "its three fits", "CPU s", "100 draws."),
        ]
