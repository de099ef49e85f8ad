"""Times repweights, svy, R survey and the write-only floor in one run, with peak memory.

    python3 tests/benchmark/run.py FOLDER [--large]

It needs `cargo build --release`, and the Python and R packages.
FOLDER gets the data and the outputs: about 2 GB, or 20 GB with --large.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

HERE = Path(__file__).resolve().parent
BINARY = HERE.parents[1] / "target" / "release" / "repweights"
ROUNDS = 2
LARGE_ROUNDS = 1
SPEC = """seed = 7
input = {{path = "{sample}", id = "id"}}
design = {{weight = "d", strata = "stratum", {design}}}
replicates = {{{replicates}}}
steps = [
  {{kind = "nonresponse", status = "responded", {response}}},{trim}
  {{kind = "calibrate", {calibrate}}},
]
impute = [{impute}]
output.path = "out.{ending}"
{more}
"""
RAKE = {
    "sample": "sample.parquet",
    "design": 'psu = "psu"',
    "replicates": 'method = "bootstrap", count = 500',
    "calibrate": 'totals = "counts.csv", distance = "raking"',
    "response": 'groups = "rhg"',
    "trim": "",
    "ending": "parquet",
    "impute": "",
    "more": "",
}


@dataclass
class Timing:
    seconds: float
    megabytes: float
    printed: str = ""
    rows: int = 0
    note: str = ""


# A job, its timing, and the job that it is compared with.
Result = tuple[str, Timing, str]


def timed(command: list[str | Path]) -> Timing:
    """One run of a whole process."""
    os.sync()
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    printed = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{command} failed:\n{printed}")
    return Timing(time.perf_counter() - start, usage.ru_maxrss / 1000, printed)


def write_survey(folder: Path, rows: int) -> None:
    import survey

    survey.write(folder, rows)


def made(folder: Path, rows: int) -> Path:
    """Makes the data in another process, since a child's peak memory starts from its parent's."""
    maker = multiprocessing.Process(target=write_survey, args=(folder / str(rows), rows))
    maker.start()
    maker.join()
    return folder / str(rows)


def generate(folder: Path, **changes: str) -> Timing:
    (folder / "out.parquet").unlink(missing_ok=True)
    (folder / "spec.toml").write_text(SPEC.format(**RAKE | changes))
    timing = timed([BINARY, "generate", folder / "spec.toml", "--quiet"])
    audit = json.loads((folder / "out.confidential" / "audit.json").read_text())
    timing.rows = audit["files"][0]["rows"]
    return timing


def means(folder: Path) -> Timing:
    return timed(
        [BINARY, "replicate-var", folder / "out.parquet", "--mean", "income", "--by", "region"]
    )


def peer(job: str, path: Path) -> Timing:
    return timed([sys.executable, HERE / "peers.py", job, path])


def standard(folder: Path) -> Iterator[Result]:
    yield "rake", generate(folder), "the floor"
    yield "means by 50 domains", means(folder), "polars reading the file"
    read, write = map(float, peer("floor", folder / "out.parquet").printed.split())
    yield "the floor", Timing(write, 0), ""
    yield "polars reading the file", Timing(read, 0), ""
    yield "greg", generate(folder, calibrate='totals = "mixed.csv"'), "the floor"
    logit = 'totals = "mixed.csv", distance = "logit", bounds = [0.3, 3]'
    yield "logit", generate(folder, calibrate=logit), "the floor"
    cells = 'totals = "cells.csv", distance = "raking"'
    yield "rake to 2,006 totals", generate(folder, calibrate=cells), "the floor"
    yield "rake from CSV", generate(folder, sample="sample.csv"), "rake"
    deck = '{variable = "savings", method = "hot-deck", classes = "region"}'
    yield "rake and hot deck", generate(folder, impute=deck), "rake"
    for job, keys in [("bins", '"fractional", bins = 10'), ("hot deck", '"hot-deck"')]:
        items = [
            f'{{variable = "item{n}", method = {keys}, classes = "region"}}' for n in range(20)
        ]
        run = generate(folder, sample="items.parquet", impute=", ".join(items))
        yield f"20 items by {job}", run, "rake"
    terms = [f"v{n}" for n in range(45)] + [
        "tax_income",
        "floor_area",
        "benefits",
        "income",
        "savings",
    ]
    masked = generate(folder, sample="clustered.parquet", more=f"masking.preserve = {terms}")
    yield "50 preserved terms", masked, "rake with their columns"
    yield "rake with their columns", generate(folder, sample="clustered.parquet"), "rake"
    crossed = generate(folder, more='masking.preserve = "factor(region):income"')
    yield "a preserved term in 50 domains", crossed, "rake"
    yield "jackknife, 2,000 replicates", generate(folder, replicates='method = "jackknife"'), "rake"
    yield "rake in svy", peer("svy", folder), "rake"


def variations(folder: Path) -> Iterator[Result]:
    tight = 'totals = "mixed.csv", distance = "logit", bounds = [0.85, 1.15], on_failure = "relax"'
    yield "tight bounds with relax", generate(folder, calibrate=tight), "rake"
    classes = 'propensity = ["region", "tax_income"], quantiles = 5'
    yield "five propensity classes", generate(folder, response=classes), "rake"
    trim = '{kind = "trim", max_times_median = 2},'
    yield "trimming by the median", generate(folder, trim=trim), "rake"
    asked = 'report = {variables = "income", domains = "region"}'
    yield "with key estimates in the report", generate(folder, more=asked), "rake"
    for ending in ("dta", "sav", "xpt", "csv"):
        yield f"output to .{ending}", generate(folder, ending=ending), "rake"
        (folder / f"out.{ending}").unlink()


def from_frame(*command: str | Path) -> Timing:
    """The job's own time and memory, without loading its packages or its sample."""
    seconds, size, held = map(float, timed(list(command)).printed.split()[-3:])
    return Timing(seconds, held, note=f"; holds {held / size:.2f} × the result")


def frames(folder: Path, small: Path) -> Iterator[Result]:
    svy = "from a polars frame in svy"
    yield svy, from_frame(sys.executable, HERE / "frame.py", "svy", folder), "from a polars frame"
    for package in ("polars", "pandas"):
        run = from_frame(sys.executable, HERE / "frame.py", package, folder)
        yield f"from a {package} frame", run, "rake"
    script = ["Rscript", str(HERE / "rake.R")]
    yield "from an R frame", from_frame(*script, "repweights", folder, "500"), "rake"
    ours = "from an R frame, 25,000 × 500"
    yield ours, from_frame(*script, "repweights", small, "500"), ""
    yield "the same in R survey", from_frame(*script, "survey", small, "500"), ours


def on_spark(folder: Path) -> Timing:
    run = timed([sys.executable, HERE / "on_spark.py", folder])
    return Timing(run.seconds, float(run.printed.split()[-1]))


def shipped(folder: Path, rows: int) -> Iterator[Result]:
    if not (folder / "weights.parquet").exists():
        timed([sys.executable, HERE / "shipped.py", folder, str(rows)])
    rule = ["--weight", "w", "--replicates", "rw[0-9]+", "--method", "sdr"]
    files: dict[str, list[str | Path]] = {
        "joined": [folder / "data.parquet", "--join", folder / "weights.parquet", "--on", "id"],
        "of fixed width": [folder / "fixed.dat", "--layout", folder / "layout.csv"],
    }
    for shape, file in files.items():
        mean = timed([BINARY, "replicate-var", *file, *rule, "--mean", "y"])
        yield f"a mean from an agency's file, {shape}", mean, ""
        export = timed([BINARY, "export", *file, *rule, "--to", folder / "out.parquet"])
        yield f"its export, {shape}", export, ""


def large(usual: Path, tenfold: Path, million: Path, census: Path) -> Iterator[Result]:
    yield (
        "rake, 5,000 replicates",
        generate(usual, replicates='method = "bootstrap", count = 5000'),
        "rake",
    )
    (usual / "out.parquet").unlink()
    yield "rake, 2.5 million rows", generate(tenfold), "rake"
    (tenfold / "out.parquet").unlink()
    yield "80 replicates on Spark, 250,000 rows", on_spark(usual), ""
    yield "80 replicates on Spark, 2.5 million rows", on_spark(tenfold), ""
    for method in ("bootstrap", "sdr", "jackknife"):
        run = generate(
            million, design='order = "id"', replicates=f'method = "{method}", count = 80'
        )
        yield f"a million one-row PSUs, 80 × {method}", run, ""
    yield (
        "16 million rows, 80 × sdr",
        generate(census, design='order = "id"', replicates='method = "sdr"'),
        "",
    )
    yield "means by 50 domains from that", means(census), ""
    yield "checking that", timed([BINARY, "replicate-var", census / "out.parquet"]), ""
    (census / "out.parquet").unlink()
    yield from shipped(million / "shipped", 1_000_000)


def main(root: Path, with_large: bool) -> None:
    folders = [made(root, rows) for rows in (250_000, 25_000)]
    others = [made(root, rows) for rows in (2_500_000, 1_000_000, 16_000_000) if with_large]
    best: dict[str, tuple[Timing, str]] = {}
    # The jobs take turns, so that a busy spell on the machine does not fall on one alone.
    for turn in range(ROUNDS):
        for job, run, against in chain(
            standard(folders[0]),
            variations(folders[0]),
            frames(*folders),
            large(folders[0], *others) if others and turn < LARGE_ROUNDS else [],
        ):
            if job not in best or run.seconds < best[job][0].seconds:
                best[job] = run, against
    print("| Job | Seconds | Peak MB | Ratio |\n|---|--:|--:|---|")
    for job, (run, against) in best.items():
        ratio = f"{run.seconds / best[against][0].seconds:.2f} × {against}" if against else ""
        if job.startswith("20 items"):
            rake = best["rake"][0]
            ratio += f"; {run.seconds / run.rows / (rake.seconds / rake.rows):.2f} for each record"
        memory = f"{run.megabytes:,.0f}" if run.megabytes else ""
        print(f"| {job} | {run.seconds:.2f} | {memory} | {(ratio + run.note).lstrip('; ')} |")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--large"]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), bool(sys.argv[2:]))
