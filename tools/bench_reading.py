"""Time reading, dating and pruning a large tree, beside other libraries' reading alone.

Run it as `python tools/bench.py reading`.
Each measurement runs in a process of its own, so that its peak memory is its own. Times are CPU seconds.
TreeSwift and CompactTree are measured if they are installed (`pip install treeswift swig`, then
`pip install --no-build-isolation CompactTree`).
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench import Row, row

PAPER_TIPS = 5_590_000
SAMPLES, SAMPLE_TIPS = 13_500, 3_000
READERS: dict[str, Callable[[Any, str], object]] = {
    "cgphylo": lambda module, path: module.date_mpl(module.read_tree(path)),
    "dendropy": lambda module, path: module.Tree.get(path=path, schema="newick"),
    "treeswift": lambda module, path: module.read_tree_newick(path),
    "CompactTree": lambda module, path: module.compact_tree(path),
}
PEERS = {"dendropy": "DendroPy", "treeswift": "TreeSwift", "CompactTree": "CompactTree"}


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's memory too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _write(path: str, tips: str) -> dict[str, float]:
    "A tree of Yule shape, with numeric ids and five decimals, as in Greengenes."
    import numpy as np

    import cgphylo as cg
    from cgphylo.trees.ages import as_phylogeny

    random = np.random.default_rng(0)
    names = list(map(str, random.permutation(int(tips)).tolist()))
    parent = as_phylogeny(cg.TimeTree(names, random.random(len(names) - 1))).parent
    cg.write_tree(cg.Phylogeny(parent, (random.exponential(0.02, len(parent)) + 1e-4).round(5), names), path)
    return {}


def _read(path: str, reader: str) -> dict[str, float]:
    "One reading, after a tree of three tips has loaded whatever the reader needs."
    module, small = import_module(reader), Path(path).with_name("small.nwk")
    small.write_text("((A:1,B:2):1,C:3);")
    READERS[reader](module, str(small))
    start = time.process_time()
    tree = READERS[reader](module, path)
    end = time.process_time()
    del tree
    return {"seconds": end - start, "with_start": end, "megabytes": _peak_megabytes()}


def _prune(path: str) -> dict[str, float]:
    "Milliseconds to prune a random sample, by `take` and by NumPy's scan of all the ages."
    import numpy as np

    import cgphylo as cg

    dated, random = cg.date_mpl(cg.read_tree(path)), np.random.default_rng(0)
    samples = [np.sort(random.choice(len(dated), SAMPLE_TIPS, replace=False)) for _ in range(500)]
    dated.take(samples[0])
    start = time.process_time()
    taken = [dated.take(sample).splits for sample in samples]
    middle = time.process_time()
    scanned = [np.maximum.reduceat(dated.splits[: sample[-1]], sample[:-1]) for sample in samples]
    end = time.process_time()
    assert np.array_equal(taken, scanned)
    return {"take": 1e3 * (middle - start) / len(samples), "scan": 1e3 * (end - middle) / len(samples)}


def _apart(job: Callable[..., dict[str, float]], *arguments: object, repeats: int = 1) -> dict[str, float]:
    "The least of each of the job's figures over `repeats` new processes."
    command = [sys.executable, "-W", "ignore", __file__, job.__name__, *map(str, arguments)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return {key: min(run[key] for run in runs) for key in runs[0]}


def _beside_peers(path: Path, tips: int, ours: dict[str, float]) -> list[Row]:
    columns = [
        ("seconds", "Read and date {} tips", "s", "The baseline only reads. Start-up is left out."),
        (
            "with_start",
            "Start Python, read and date {} tips",
            "s",
            "With imports, and kernels from the cache.",
        ),
        ("megabytes", "Peak memory for {} tips", "MB", "The whole process. The baseline only reads."),
    ]
    peers = {
        name: _apart(_read, path, module, repeats=3 if module == "CompactTree" else 1)
        for module, name in PEERS.items()
        if find_spec(module)
    }
    return [
        row(task.format(f"{tips:,}"), ours[key], theirs[key], name, unit, note)
        for key, task, unit, note in columns
        for name, theirs in peers.items()
    ]


def measure(tips: int = PAPER_TIPS) -> list[Row]:
    "The benchmark's rows. The other libraries read a tree a tenth as large as `tips`."
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = Path(folder, "tenth.nwk"), Path(folder, "whole.nwk")
        _apart(_write, tenth, tips // 10)
        _apart(_write, whole, tips)
        small, large = (_apart(_read, path, "cgphylo", repeats=3) for path in (tenth, whole))
        rows, pruning = _beside_peers(tenth, tips // 10, small), _apart(_prune, whole)
    scaling = f"{large['seconds'] / small['seconds']:.1f} times the time for 10 times the tips."
    study = f"{SAMPLES:,} such samples would take {pruning['take'] * SAMPLES / 1e3:.1f} s."
    read, prune = f"Read and date {tips:,} tips", f"Prune {SAMPLE_TIPS:,} of {tips:,} tips"
    return [
        *rows,
        row(read, large["seconds"], 10 * small["seconds"], "10 × our time for a tenth", "s", scaling),
        row(
            f"Peak memory for {tips:,} tips",
            large["megabytes"],
            3000,
            "our limit",
            "MB",
            "The whole process.",
        ),
        row(prune, pruning["take"], pruning["scan"], "NumPy's scan of the ages", "ms", study),
    ]


if __name__ == "__main__":  # one job, started by `_apart`
    jobs: list[Callable[..., dict[str, float]]] = [_write, _read, _prune]
    print(json.dumps({job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])))
