"""What the goodness-of-fit test costs: its time beside the three fits, and its memory on a large sample."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from bench import Row, row

import cgphylo as cg

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "global_patterns.json"
LARGE_TIPS = 55_000
LARGE_TEST = f"""
import resource, sys
from pathlib import Path
import cgphylo as cg

model = cg.BDH(b=8, d=12, eta=10, s=4.5, m=0.42)
tree = cg.simulate_tree(model, age=1.3, min_tips={LARGE_TIPS}, max_tips={2 * LARGE_TIPS})
chunks = cg.coarse_grain(tree.take(range({LARGE_TIPS})))
cg.goodness_of_fit(cg.compare(chunks).best.model, chunks)
if sys.platform == "linux":  # there ru_maxrss also counts the process that started this one
    print(1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def best_milliseconds(task: Callable[[], object]) -> float:
    "The least processor time of seven runs of `task`."
    times = []
    for _ in range(7):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return 1000 * min(times)


def measure() -> list[Row]:
    "One row for each measurement."
    sample = next(one for one in json.loads(REFERENCE.read_text()) if one["sample"] == "CL3")
    chunks = cg.Chunks(sample["counts"], sample["root_age"])
    model = cg.compare(chunks).fits["BDH"].model
    large = subprocess.run([sys.executable, "-c", LARGE_TEST], check=True, stdout=subprocess.PIPE, text=True)
    return [
        row(
            task="100 exact draws and their G, CL3",
            ours=best_milliseconds(lambda: cg.goodness_of_fit(model, chunks)),
            baseline=best_milliseconds(lambda: cg.compare(chunks)),
            baseline_name="its three fits",
            unit="ms",
            note="Draws from the fitted BDH. The aim is at most 10 times the fits.",
        ),
        row(
            task=f"Fitting and testing {LARGE_TIPS:,} tips",
            ours=int(large.stdout) / 1e9,
            baseline=2.0,
            baseline_name="the memory allowed",
            unit="GB",
            note="Peak resident memory of a new process, on a simulated sample, with 100 draws.",
        ),
    ]
