"""Wall times and memory of whole studies, through the command."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from bench import Row, row

import cgphylo as cg

COMMAND = [sys.executable, "-c", "from cgphylo.cli import main; main()"]
FITS_ONLY = ["--gof-draws", "0", "--control-replicates", "0"]


def watch(arguments: Sequence[object]) -> tuple[float, float]:
    """A command's seconds, and the peak in GB of the resident memory summed over all its processes."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(argument) for argument in arguments], stdout=subprocess.DEVNULL)
    while True:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        with suppress(psutil.TimeoutExpired):
            if status := process.wait(0.1):
                raise RuntimeError(f"{arguments} ended with status {status}")
            return time.perf_counter() - start, peak / 1e9


def simulate(folder: str, **options: Any) -> Path:
    """Write a study from another process, so that none of its memory stays in this one."""
    with ProcessPoolExecutor(1) as pool:
        return Path(pool.submit(cg.simulate_study, folder, clock_noise=0.3, **options).result())


def warm_up(folder: str) -> None:
    """Compile every kernel, which only the first run after installing pays for."""
    settings = simulate(f"{folder}/warm", tips=2000, samples=4, median_tips=300)
    watch([*COMMAND, "run", settings, "--out", f"{folder}/warm/out", "--workers", 1])


def one_worker(settings: Path, other: Path) -> float:
    """The seconds of a run on one worker, whose table must be that of the run in `other`."""
    out = other.with_name("one-worker")
    seconds, _ = watch([*COMMAND, "run", settings, "--out", out, "--workers", 1])
    if (out / "samples.tsv").read_bytes() != (other / "samples.tsv").read_bytes():
        raise RuntimeError("one worker and two gave different tables")
    return seconds


def measure(samples: int = 1500, tips: int = 40_000, median_tips: int = 3000) -> list[Row]:
    """Two workers against one, from files to report, and the time that the command takes to start."""
    with tempfile.TemporaryDirectory() as folder:
        warm_up(folder)
        settings = simulate(f"{folder}/study", tips=tips, samples=samples, median_tips=median_tips)
        out = Path(folder, "two-workers")
        two, _ = watch([*COMMAND, "run", settings, "--out", out, "--workers", 2])
        one = one_worker(settings, out)
    starts = [[*COMMAND, "--help"], [sys.executable, "-c", "import numba, pandas, scipy.special"]]
    start, imports = (min(watch(arguments)[0] for _ in range(5)) for arguments in starts)
    study = (
        f"{samples:,} simulated samples, a median of {median_tips:,} tips, default settings, files to report."
    )
    return [
        row("A study on two workers", two, one, "one worker", "s", study),
        row(
            "Starting the command",
            start,
            imports,
            "importing numba, pandas and SciPy",
            "s",
            "With --help, the best of 5.",
        ),
    ]


def measure_full_size(
    tips: int = 5_590_000, samples: int = 13_500, median_tips: int = 3000, largest_tips: int = 55_000
) -> list[Row]:
    """A study of the paper's size, from files to report: time, memory, and a second worker's gain."""
    default = "fits, goodness of fit and controls"
    cases = {"fits": FITS_ONLY, "fits and goodness of fit": FITS_ONLY[2:], default: []}
    sizes = {"tips": tips, "samples": samples, "median_tips": median_tips, "largest_tips": largest_tips}
    rows, minutes = [], {}
    with tempfile.TemporaryDirectory() as folder:
        warm_up(folder)
        settings = simulate(f"{folder}/study", groups={"biome": 16, "study": 100, "host": 60}, **sizes)
        for case, flags in cases.items():
            out = Path(folder, case)
            seconds, peak = watch([*COMMAND, "run", settings, "--out", out, "--workers", 2, *flags])
            minutes[case], results = seconds / 60, cg.read_results(out)
            note = f"{results.facts['tree_tips']:,} tips, {len(results.fitted):,} samples fitted."
            rows += [
                row(f"Files to report: {case}", minutes[case], None, "", "min", note),
                row(f"Peak memory: {case}", peak, 4, "our limit", "GB", "Sampled every 0.1 s."),
            ]
            print(*rows[-2:], sep="\n", file=sys.stderr)
        alone = one_worker(settings, Path(folder, default)) / 60
    note = "Default settings. The two tables are the same, byte for byte."
    return [*rows, row("The study on two workers", minutes[default], alone, "one worker", "min", note)]
