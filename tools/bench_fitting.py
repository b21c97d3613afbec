"""The likelihood and the three fits, beside the paper's method, on one core.

The fits are timed on the sample of median size in a study. CGPHYLO_STUDY names a folder that holds its
tree.nwk and table.biom; without it, a simulated tree of 600 tips stands in.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from bench import Row, row
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

import cgphylo as cg
from cgphylo.models.matrix import matrix_log_likelihood
from cgphylo.models.processes import MODELS, Model

EXAMPLE = Path(__file__).resolve().parents[1] / "data/global_patterns"


def seconds(task: Callable[[], Any], repeats: int) -> float:
    """The median time of `task`, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def study_chunks(folder: Path) -> dict[str, cg.Chunks]:
    """The chunks of each sample of 20 tips or more, with the root's age as the unit of time."""
    table = cg.read_table(folder / "table.biom")
    shares = table.counts @ (1 / np.maximum(np.ravel(table.counts.sum(axis=0)), 1))
    dated = cg.date_mpl(cg.read_tree(folder / "tree.nwk"), dict(zip(table.feature_ids, shares, strict=True)))
    positions, samples = dated.positions(table.feature_ids), {}
    for column, sample in enumerate(table.sample_ids):
        tips = positions[table.counts[:, [column]].nonzero()[0]]
        if tips.size >= 20:
            samples[sample] = cg.Chunks(cg.coarse_grain(dated.take(tips)).counts)
    return samples


def papers_search(chunks: cg.Chunks, kind: type[Model], rng: np.random.Generator) -> tuple[Model, int]:
    """L-BFGS-B with finite differences, from 5 starts that are each the best of 10; and its evaluations."""
    names, evaluations = kind.__match_args__, 0

    def model(at: Any) -> Model:
        values = zip(names, np.clip(at, -25, 25), strict=True)
        return kind(*(expit(x) if name in kind.fractions else np.exp(x) for name, x in values))

    def loss(at: Any) -> float:
        nonlocal evaluations
        evaluations += 1
        with np.errstate(all="ignore"):
            height = matrix_log_likelihood(model(at), chunks)
        return -height if np.isfinite(height) else 1e12

    starts = [min(rng.normal(0, 2**0.5, (10, len(names))), key=loss) for _ in range(5)]
    best = min((minimize(loss, start, method="L-BFGS-B") for start in starts), key=lambda found: found.fun)
    return model(best.x), evaluations


def one_evaluation() -> Row:
    chunks = study_chunks(EXAMPLE)["CL3"]
    model = cg.fit(chunks, cg.BDH).model
    ours = seconds(lambda: cg.log_likelihood(model, chunks), 200)
    theirs = seconds(lambda: matrix_log_likelihood(model, chunks), 5)
    gap = abs(cg.log_likelihood(model, chunks) - matrix_log_likelihood(model, chunks))
    note = f"{chunks.tips:,} tips. The two values differ by {gap:.0e}."
    return row("One BDH evaluation on CL3", 1e3 * ours, 1e3 * theirs, "one matrix exponential", "ms", note)


def three_fits() -> Row:
    if folder := os.environ.get("CGPHYLO_STUDY"):
        samples = sorted(study_chunks(Path(folder)).items(), key=lambda item: item[1].tips)
        name, chunks = samples[len(samples) // 2]
        name = f"Sample {name} of {Path(folder).name}"
    else:
        tree = cg.simulate_tree(cg.BDH(4, 9, 10, 5, 0.5), age=1.0, min_tips=550, max_tips=650)
        name, chunks = "A simulated tree", cg.Chunks(cg.coarse_grain(tree).counts)
    ours, fits = seconds(lambda: cg.compare(chunks), 10), cg.compare(chunks).fits
    rng, start = np.random.default_rng(0), time.perf_counter()
    found = [papers_search(chunks, kind, rng) for kind in MODELS.values()]
    theirs = time.perf_counter() - start
    leads = [fits[model.name].log_likelihood - cg.log_likelihood(model, chunks) for model, _ in found]
    note = (
        f"{name}, {chunks.tips:,} tips. The paper's search took {sum(count for _, count in found):,} "
        f"evaluations. Our maxima are higher by {', '.join(f'{lead:.4f}' for lead in leads)}."
    )
    return row("The three fits of a middling sample", ours, theirs, "the paper's search", "s", note)


def small_tree() -> Row:
    """Where the matrix is tiny, the contour's fixed cost shows."""
    chunks, model = cg.Chunks([{1: 4, 2: 2}, {1: 1, 2: 1, 3: 1}, {3: 1}]), cg.BDH(2, 1, 6, 4.5, 0.42)
    ours = seconds(lambda: cg.log_likelihood(model, chunks), 200)
    theirs = seconds(lambda: matrix_log_likelihood(model, chunks), 200)
    gap = abs(cg.log_likelihood(model, chunks) - matrix_log_likelihood(model, chunks))
    note = f"With only 10 states, the matrix's value is off by {gap:.0e}."
    return row("One BDH evaluation on 8 tips", 1e3 * ours, 1e3 * theirs, "one matrix exponential", "ms", note)


def measure() -> list[Row]:
    with threadpool_limits(1):
        return [one_evaluation(), small_tree(), three_fits()]
