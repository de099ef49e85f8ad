"""Times repweights, svy, R survey and the write-only floor in one run, with peak memory.

    cargo build --release && python3 tests/benchmark/run.py FOLDER [--large]

FOLDER gets the data and the outputs: about 2 GB, or 20 GB with --large.
"""

import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
BINARY = HERE.parents[1] / "target" / "release" / "repweights"
SPEC = """seed = 7
input = {{path = "{sample}", id = "id"}}
design = {{weight = "d", strata = "stratum", {design}}}
replicates = {{{replicates}}}
steps = [
  {{kind = "nonresponse", status = "responded", groups = "rhg"}},
  {{kind = "calibrate", {calibrate}}},
]
impute = [{impute}]
output.path = "out.parquet"
"""
RAKE = {
    "sample": "sample.parquet",
    "design": 'psu = "psu"',
    "replicates": 'method = "bootstrap", count = 500',
    "calibrate": 'totals = "counts.csv", distance = "raking"',
    "impute": "",
}


@dataclass
class Timing:
    seconds: float
    megabytes: float
    printed: str = ""


def timed(command: list[str | Path], times: int = 3) -> Timing:
    """The quickest of some runs of a whole process."""
    runs = []
    for _ in range(times):
        os.sync()
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        printed = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"{command} failed:\n{printed}")
        runs.append(Timing(time.perf_counter() - start, usage.ru_maxrss / 1000, printed))
    return min(runs, key=lambda run: run.seconds)


def write_survey(folder: Path, rows: int) -> None:
    import survey

    survey.write(folder, rows)


def made(folder: Path, rows: int) -> Path:
    """Makes the data in another process, since a child's peak memory starts from its parent's."""
    maker = multiprocessing.Process(target=write_survey, args=(folder / str(rows), rows))
    maker.start()
    maker.join()
    return folder / str(rows)


def generate(folder: Path, times: int = 3, **changes: str) -> Timing:
    (folder / "spec.toml").write_text(SPEC.format(**RAKE | changes))
    return timed([BINARY, "generate", folder / "spec.toml", "--quiet"], times)


def means(folder: Path, times: int = 3) -> Timing:
    return timed([BINARY, "replicate-var", folder / "out.parquet", "--mean", "income", "--by", "region"], times)


def show(job: str, run: Timing, *against: tuple[str, float]) -> None:
    ratios = "; ".join(f"{run.seconds / seconds:.2f} × {name}" for name, seconds in against)
    memory = f"{run.megabytes:,.0f}" if run.megabytes else ""
    print(f"| {job} | {run.seconds:.2f} | {memory} | {ratios} |", flush=True)


def standard(root: Path) -> float:
    folder = made(root, 250_000)
    rake = generate(folder, 5)
    printed = timed([sys.executable, HERE / "peers.py", "floor", folder / "out.parquet"], 1).printed
    read, write = map(float, printed.split())
    floor, ours = ("floor", write), ("rake", rake.seconds)
    show("floor: polars writes the finished table", Timing(write, 0))
    show("rake", rake, floor)
    show("means by 50 domains", means(folder), ("polars reading the file", read))
    show("rake in svy", timed([sys.executable, HERE / "peers.py", "svy", folder], 1), ours)
    (folder / "svy.parquet").unlink()
    show("greg", generate(folder, calibrate='totals = "mixed.csv"'), floor)
    logit = 'totals = "mixed.csv", distance = "logit", bounds = [0.3, 3]'
    show("logit", generate(folder, calibrate=logit), floor)
    show("2,006 totals", generate(folder, calibrate='totals = "cells.csv", distance = "raking"'), floor)
    jackknife = generate(folder, replicates='method = "jackknife"')
    show("jackknife, 2,000 replicates", jackknife, ("rake, per column", 4 * rake.seconds))
    show("rake from CSV", generate(folder, 5, sample="sample.csv"), ours)
    deck = '{variable = "savings", method = "hot-deck", classes = "region"}'
    show("rake and hot deck", generate(folder, impute=deck), ours)

    small = made(root, 25_000)
    few = generate(small, replicates='method = "bootstrap", count = 100')
    show("rake, 25,000 × 100", few)
    show("the same in R survey", timed(["Rscript", HERE / "rake.R", small, "100"], 1), ("ours", few.seconds))
    return rake.seconds


def large(root: Path, rake: float) -> None:
    jobs = [
        ("rake, 5,000 replicates", 250_000, {"replicates": 'method = "bootstrap", count = 5000'}),
        ("rake, 2.5 million rows", 2_500_000, {}),
    ]
    for job, rows, changes in jobs:
        folder = made(root, rows)
        show(job, generate(folder, 2, **changes), ("rake", rake))
        (folder / "out.parquet").unlink()
    folder = made(root, 1_000_000)
    for method in ("bootstrap", "sdr", "jackknife"):
        run = generate(folder, 1, design='order = "id"', replicates=f'method = "{method}", count = 80')
        show(f"a million one-row PSUs, {method} × 80", run)
    folder = made(root, 16_000_000)
    run = generate(folder, 1, design='order = "id"', replicates='method = "sdr"')
    show("16 million rows × 80 SDR", run)
    show("means by 50 domains from it", means(folder, 1))
    show("checking it", timed([BINARY, "replicate-var", folder / "out.parquet"], 1))


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--large"]):
        sys.exit(__doc__)
    print("| Job | Seconds | Peak MB | Ratio |\n|---|--:|--:|---|")
    seconds = standard(Path(sys.argv[1]))
    if sys.argv[2:]:
        large(Path(sys.argv[1]), seconds)
