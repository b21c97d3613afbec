"""Measure speed and memory, and store the figures that the manual's benchmark page shows.

    python tools/bench.py [PART ...]

The parts are fitting, reading, sampling and study, which are the default, and full-size, which takes an hour.
Run it on a machine that is otherwise idle.
"""

import json
import os
import platform
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

FIGURES = Path(__file__).resolve().parents[1] / "nbs/validation/results/benchmarks.json"
PARTS = {
    "fitting": ("bench_fitting", "measure"),
    "reading": ("bench_reading", "measure"),
    "sampling": ("bench_sampling", "measure"),
    "study": ("bench_study", "measure"),
    "full-size": ("bench_study", "measure_full_size"),
}
Row = dict[str, Any]


def row(task: str, ours: float, baseline: float | None, baseline_name: str, unit: str, note: str) -> Row:
    """One line of the benchmark: our figure, and that of a baseline measured in the same run."""
    figures = {"task": task, "ours": ours, "baseline": baseline, "baseline_name": baseline_name}
    return figures | {"unit": unit, "note": note}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} CPUs, {platform.system()}, Python {platform.python_version()}"


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part called {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    for part in parts or list(PARTS)[:-1]:
        module, function = PARTS[part]
        rows = getattr(import_module(module), function)()
        for line in rows:
            shown = f"{line['task']}: {line['ours']:.3g} {line['unit']}"
            if line["baseline"]:
                ratio = line["baseline"] / line["ours"]
                shown += f"; {line['baseline_name']}: {line['baseline']:.3g}, or {ratio:.3g} times ours"
            print(f"{shown}. {line['note']}", flush=True)
        stored = json.loads(FIGURES.read_text()) if FIGURES.exists() else {}
        stored[part] = {"machine": machine(), "rows": rows}
        FIGURES.write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
