"""Print the numbers that a script written for 0.1.0 gets, as a release stores them here."""

import json
from pathlib import Path

import numpy as np

import cgphylo as cg
from cgphylo.inference.comparison import critical_d
from cgphylo.trees.dating import date_mpl

INPUTS = Path(__file__).parent / "0.1.0" / "inputs"


def numbers():
    tree, table = cg.read_tree(INPUTS / "tree.nwk"), cg.read_table(INPUTS / "table.biom")
    dated, model = date_mpl(tree), cg.BDH(b=1, d=0.5, eta=8, s=2, m=0.25)
    simulated = cg.simulate_tree(model, age=1, min_tips=300, max_tips=600, seed=1)
    chunks = cg.coarse_grain(simulated, 6)
    comparison = cg.compare(chunks)
    (drawn,) = cg.sample_chunks(model, tips=50, slices=4, draws=1)
    found = {
        "table": [*table.counts.shape, table.counts.sum()],
        "ages": np.quantile(dated.splits, [0.1, 0.5, 0.9, 1]),
        "midpoint": date_mpl(cg.root_at_midpoint(tree)).age,
        "simulated": [len(simulated), simulated.splits.sum()],
        "drawn": [drawn.counts[0].get(size, 0) for size in range(1, 6)],
        "probabilities": cg.chunk_logpmf(model, np.array([1, 2, 10, 300]), t=0.5, s=0.25),
        "likelihood": cg.log_likelihood(model, chunks),
        "maxima": [fit.log_likelihood for fit in comparison.fits.values()],
        "time varying": cg.fit_time_varying(chunks).log_likelihood,
        "interval": cg.interval(comparison.fits["BDH"], "tail_exponent"),
        "goodness": cg.goodness_of_fit(model, chunks, 19).g,
        "bursts": cg.find_bursts(dated, top=3)["older_age"],
        "critical": critical_d(2, tests=10),
    }
    return {name: np.asarray(values, float).tolist() for name, values in found.items()}


if __name__ == "__main__":
    print(json.dumps(numbers(), indent=1))
