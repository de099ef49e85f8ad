"""Estimates, errors, warnings, interrupts, displays and the command."""

import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import repweights as rw


def test_estimates_are_the_commands(project, command):
    path = project / "out" / "household.parquet"
    flags = ["--mean", "income", "--quantile", "income:0.5", "--by", "tenure", "--format=json"]
    expected = json.loads(command("replicate-var", path, *flags))
    results = rw.open(path).estimate(mean="income", quantile={"income": 0.5}, by="tenure")
    found = [(row["tenure"], row["estimate"], row["se"]) for row in results.to_dicts()]
    assert found == [(row["domain"]["tenure"], row["estimate"], row["se"]) for row in expected]


def test_svy_gives_the_textbook_standard_error(households, spec_for):
    totals = households.assign(y=households["d"] * households["income"]).groupby(["stratum", "psu"])
    variance = 3 * totals["y"].sum().groupby("stratum").var().sum()
    for replicates in ({"method": "jackknife"}, {"method": "generalized"}):
        sample = rw.fit(spec_for(households, seed=1, replicates=replicates)).to_svy()
        estimate = sample.estimation.total("income").estimates[0]
        assert estimate.se == pytest.approx(np.sqrt(variance), rel=1e-9)


def test_errors_carry_their_code_and_help(households, spec_for):
    with pytest.raises(rw.InputError) as caught:
        rw.fit(spec_for(households, design={"weight": "d", "strata": "stratm"}))
    assert (caught.value.code, caught.value.key) == ("unknown-column", "design.strata")
    assert "stratum" in caught.value.help
    file = rw.open(rw.fit(spec_for(households)))
    with pytest.raises(ValueError, match="did you mean `mean`"):
        file.estimate(maen="income")
    with pytest.raises(rw.InputError, match="wieght"):
        rw.open(file.to_pandas(), wieght="w")


def test_warnings_point_at_the_callers_line(households, spec_for):
    file = rw.open(rw.fit(spec_for(households)))
    with pytest.warns(rw.RepweightsWarning, match="jackknife") as caught:
        file.estimate(poverty_rate="income")
    assert caught[0].filename == __file__
    assert caught[0].message.help


@pytest.fixture
def long_spec(households, spec_for):
    data = households.sample(100_000, replace=True, random_state=1).assign(id=range(100_000))
    return spec_for(data, seed=1, replicates={"method": "bootstrap", "count": 10_000})


def test_ctrl_c_ends_a_fit(long_spec, households, spec_for):
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        rw.fit(long_spec, progress=lambda stage, share: signal.raise_signal(signal.SIGINT))
    assert len(rw.fit(spec_for(households)).to_arrow()) == 96


def test_other_threads_run_during_a_fit(long_spec):
    turns = []
    seen = []
    stop = threading.Event()

    def count():
        while not stop.wait(0.001):
            turns.append(None)

    def tick(stage, share):
        # It never waits, so the other thread runs only if the fit lets go of the GIL.
        seen.append(len(turns))
        if len(seen) == 5:
            raise TimeoutError

    threading.Thread(target=count).start()
    try:
        with pytest.raises(TimeoutError):
            rw.fit(long_spec, progress=tick)
    finally:
        stop.set()
    assert seen[-1] - seen[0] > len(seen)


def test_a_notebook_shows_text_as_text(households, spec_for):
    data = households.assign(sex=households["sex"].replace("F", "<b>F</b>"))
    results = rw.open(rw.fit(spec_for(data))).estimate(mean="income", by="sex")
    assert "&lt;b&gt;F" in results._repr_html_()
    assert "<b>" not in results._repr_html_()
    assert "<b>F</b>" in repr(results)


def test_the_package_installs_the_command(project, command):
    arguments = ["replicate-var", project / "out" / "household.parquet", "--mean", "income"]
    installed = Path(sys.executable).with_name("repweights")
    assert subprocess.check_output([installed, *arguments], text=True) == command(*arguments)
    assert subprocess.run([installed, "generate", "nothing.toml"], check=False).returncode == 2
