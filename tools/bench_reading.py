"""Large trees: reading beside other libraries, and reading and fitting beside R's castor."""

import shutil
from importlib.util import find_spec

import numpy as np
from bench import Row, python, row, seconds, watch

import cgphylo as cg
from cgphylo.trees.ages import as_phylogeny

READERS = {
    "cgphylo": "date_mpl(module.read_tree(path))",
    "dendropy": "Tree.get(path=path, schema='newick')",
    "treeswift": "read_tree_newick(path)",
    "CompactTree": "compact_tree(path)",
}
READ = """import time, {} as module
for path in "small.nwk", "tree.nwk":  # the first loads whatever the reader needs
    start = time.process_time()
    tree = module.{}
print(time.process_time() - start, time.process_time())"""
OURS = """import sys, cgphylo as cg
model = cg.fit(cg.coarse_grain(cg.as_timetree(cg.read_tree(sys.argv[1])), {}, "crown"), cg.BD).model
print(model.b, model.d)"""
CASTOR = """tree <- castor::read_tree(file = "tree.nwk")
fit <- castor::fit_hbd_model_on_grid(tree, fixed_rho0 = 1, condition = "crown")
cat(fit$param_fitted$lambda, fit$param_fitted$mu)"""


def write(path: str, tips: int) -> cg.Phylogeny:
    """A tree of Yule shape, with numeric ids and five decimals, as in Greengenes."""
    random = np.random.default_rng(0)
    names = list(map(str, random.permutation(tips).tolist()))
    parent = as_phylogeny(cg.TimeTree(names, random.random(tips - 1))).parent
    tree = cg.Phylogeny(parent, (random.exponential(0.02, len(parent)) + 1e-4).round(5), names)
    cg.write_tree(tree, path)
    return tree


def measure(tips: int = 559_000) -> list[Row]:
    write("small.nwk", 3)
    dated, figures = cg.date_mpl(write("tree.nwk", tips)), {}
    for module in filter(find_spec, READERS):
        runs = [python(READ.format(module, READERS[module])) for _ in range(3 if module[0] in "cC" else 1)]
        figures[module] = np.min([[*map(float, run.output.split()), run.gigabytes] for run in runs], axis=0)
    ours = figures.pop("cgphylo")
    tasks = [(f"Read {tips:,} tips", "CPU s"), ("The same with start-up", "CPU s"), ("Peak memory", "GB")]
    rows = [
        row(task, ours[place], theirs[place], module, unit, "")
        for place, (task, unit) in enumerate(tasks)
        for module, theirs in figures.items()
    ]
    sample = np.sort(np.random.default_rng(0).choice(tips, 3000, replace=False))
    take = 1e3 * seconds(lambda: dated.take(sample), 100)
    scan = 1e3 * seconds(lambda: np.maximum.reduceat(dated.splits[: sample[-1]], sample[:-1]), 100)
    return [*rows, row("Prune to 3,000 tips", take, scan, "NumPy's scan of the ages", "CPU ms", "")]


def birth_death(tips: int) -> cg.TimeTree:
    """A tree with b = 1 and d = 0.5, drawn as the independent ages at which its neighbouring tips part."""
    younger = np.random.default_rng(0).random(tips - 1) * (1 - 1 / tips)
    return cg.TimeTree(list(map(str, range(tips))), 2 * np.log1p(younger / (1 - younger) / 2))


def million_tips(tips: int = 1_000_000, slices: int = 64) -> list[Row]:
    dated, script = birth_death(tips), OURS.format(slices)
    cg.write_tree(birth_death(5000), "small.nwk")
    cg.write_tree(dated, "tree.nwk")
    python(script, "small.nwk")
    ours, theirs = python(script, "tree.nwk"), None
    if shutil.which("Rscript") and "TRUE" in watch("Rscript", "-e", "require(castor)").output:
        theirs = watch("Rscript", "-e", CASTOR)
    found = {
        "The truth": "1 0.5",
        f"Ours in {slices} slices": ours.output,
        "castor": theirs and theirs.output,
    }
    note = " ".join(
        "{}: b = {:.4f}, d = {:.4f}.".format(name, *map(float, text.split()))
        for name, text in found.items()
        if text
    )
    chunks = cg.coarse_grain(dated, slices, "crown")
    fit, tests = cg.fit(chunks, cg.BD), []
    test = seconds(lambda: tests.append(cg.goodness_of_fit(fit)), 1)
    return [
        row(
            f"Read {tips:,} tips and fit BD",
            ours.cpu,
            theirs.cpu if theirs else None,
            "castor",
            "CPU s",
            note,
        ),
        row("Peak memory", ours.gigabytes, theirs.gigabytes if theirs else None, "castor", "GB", ""),
        row("Its goodness of fit", test, None, "", "CPU s", f"100 draws give p = {tests[0].p_value:.2f}."),
    ]
