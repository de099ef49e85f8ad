"""Tables go in and out with their types, categories and labels."""

import datetime

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import repweights as rw


def test_pandas_keeps_categories_and_labels(households, spec_for, tmp_path):
    data = households.assign(
        region=pd.Categorical(["West", "East"] * 48, ["West", "East"]),
        grade=pd.Categorical(["low", "mid", "high"] * 32, ["low", "mid", "high"], ordered=True),
        size=pd.Categorical([3, 1, 2] * 32, [3, 2, 1]),
        born=pd.date_range("1950-01-01", periods=96, freq="200D"),
        tenure=[1, 2] * 48,
    )
    data.attrs = {
        "variable_labels": {"tenure": "Tenure"},
        "value_labels": {"tenure": {1: "Owned", 2: "Rented"}},
    }
    fitted = rw.fit(spec_for(data))
    stored = rw.open(fitted.write(tmp_path / "survey.parquet")[0])
    kept = ["id", "income", "region", "grade", "size", "born", "tenure"]
    for frame in (fitted.to_pandas(), stored.to_pandas()):
        pd.testing.assert_frame_equal(frame[kept], data[kept])
        assert frame.attrs["value_labels"]["tenure"] == {1: "Owned", 2: "Rented"}
    _, stata = pyreadstat.read_dta(fitted.write(tmp_path / "survey.dta")[0])
    assert stata.variable_value_labels["tenure"] == {1: "Owned", 2: "Rented"}
    assert stata.column_names_to_labels["tenure"] == "Tenure"


def test_polars_keeps_enums_and_dates(households, spec_for):
    data = pl.from_pandas(households).with_columns(
        grade=pl.Series(["low", "mid", "high"] * 32, dtype=pl.Enum(["low", "mid", "high"])),
        born=datetime.date(1970, 5, 17),
    )
    kept = ["id", "sex", "grade", "born"]
    assert rw.fit(spec_for(data)).to_polars().select(kept).equals(data.select(kept))


def test_a_category_of_numbers_is_no_quantity(households, spec_for):
    data = households.assign(size=pd.Categorical(households["id"] % 3))
    results = rw.open(rw.fit(spec_for(data))).estimate(regress="income ~ size").to_pandas()
    means = [np.average(part["income"], weights=part["d"]) for _, part in data.groupby("size")]
    expected = [means[0], means[1] - means[0], means[2] - means[0]]
    np.testing.assert_allclose(results["estimate"], expected, rtol=1e-9)


def test_any_reader_of_arrow_streams_takes_a_fit(households, spec_for):
    fitted = rw.fit(spec_for(households))
    total = households["d"].sum()
    assert duckdb.sql("select sum(fullwt) from fitted").fetchall() == [(total,)]
    assert pl.DataFrame(fitted)["fullwt"].sum() == total
    assert pa.table(fitted).equals(pa.Table.from_batches(fitted.batches()))


def test_a_frame_reopens_with_its_rule(households, spec_for):
    fitted = rw.fit(spec_for(households))
    for file in (rw.open(fitted.to_pandas()), rw.open(fitted.to_polars(), rule=fitted.rule)):
        assert file.rule["rscales"] == fitted.rule["rscales"]
        assert file.check().ok
    with pytest.raises(rw.InputError):
        rw.open(fitted.to_polars())


def test_totals_may_be_a_frame(households, spec_for):
    totals = pl.DataFrame({"sex": ["F", "M"], "total": [1300, 900]})
    step = {"kind": "calibrate", "totals": totals, "weight_bounds": [1, float("inf")]}
    fitted = rw.fit(spec_for(households, steps=[step]))
    sums = fitted.to_pandas().groupby("sex")[fitted.rule["replicates"]].sum()
    np.testing.assert_allclose(sums.T, [[1300, 900]] * 24, rtol=1e-8)


def test_bands_periods_and_long_ids_come_back(households, spec_for):
    households["band"] = pd.cut(households["income"], [0, 900, 1500, 10_000])
    households["month"] = pd.period_range("2020-01", periods=96, freq="M")
    households["link"] = pd.array([2**62 + 1, None] * 48, dtype="Int64")
    households["grade"] = pd.Categorical([1, 2, 3] * 32, [3, 2, 1], ordered=True)
    fitted = rw.fit(spec_for(households))
    frame = fitted.to_pandas()
    assert list(frame["band"].cat.categories) == ["(0, 900]", "(900, 1500]", "(1500, 10000]"]
    assert frame["month"][1] == "2020-02"
    assert frame["link"].equals(households["link"])
    assert list(rw.open(fitted).estimate(count="grade").to_pandas()["level"]) == ["3", "2", "1"]


def test_totals_may_be_a_series_or_a_cross_table(households, spec_for):
    households["half"] = households["id"] % 2
    crossed = pd.crosstab(households["sex"], households["half"]) * 25
    for totals in (crossed, crossed.stack()):
        steps = [{"kind": "calibrate", "totals": totals}]
        frame = rw.fit(spec_for(households, steps=steps)).to_pandas()
        sums = frame.groupby(["sex", "half"])["fullwt"].sum()
        assert list(sums) == pytest.approx(list(crossed.stack()))


def test_agency_files_and_the_covariance(households, spec_for, tmp_path):
    fitted = rw.fit(spec_for(households))
    fitted.write(tmp_path / "weights.parquet")
    answers = pd.DataFrame({"id": range(96), "hours": [99, 10, 20] * 32})
    file = rw.open(answers, join=tmp_path / "weights.parquet", on="id", missing={"hours": 99})
    found = file.estimate(
        mean="hours", trimmed_mean={"income": 0.1}, covariance=True, plot=tmp_path / "chart.svg"
    )
    rows = found.to_dicts()
    assert rows[0]["n"] == 64
    assert [found.covariance[i][i] for i in (0, 1)] == pytest.approx([r["se"] ** 2 for r in rows])
    assert (tmp_path / "chart.svg").exists()


def test_categories_from_several_batches_are_joined(tmp_path):
    codes = np.random.default_rng(1).choice([10, 2, 33], 9000)
    path = tmp_path / "sample.parquet"
    pd.DataFrame({"d": 10.0, "code": pd.Categorical(codes)}).to_parquet(path)
    spec = {
        "input": {"path": path},
        "design": {"weight": "d"},
        "replicates": {"method": "bootstrap", "count": 4},
    }
    assert rw.fit(spec, seed=1).to_pandas()["code"].tolist() == codes.tolist()


def test_dropping_the_extra_records_is_warned_of(households, spec_for):
    data = households.assign(y=np.where(np.arange(96) % 4 == 0, np.nan, np.arange(96.0)))
    spec = spec_for(data) | {"seed": 1, "impute": [{"variable": "y", "method": "hot-deck"}]}
    public = rw.fit(spec).to_pandas()
    with pytest.warns(rw.RepweightsWarning, match="extra records of `y` are not in this file"):
        rw.open(public[public.extrarec == 0]).estimate(mean="y")
