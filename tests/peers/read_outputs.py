"""Opens the outputs made from in.sav and in.dta with every reader, and compares them."""

import json

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pyreadstat

for folder in ("sav", "dta"):
    path = f"{folder}/p"
    table = pq.read_table(f"{path}.parquet")
    assert json.loads(table.schema.metadata[b"repweights"])["weight"] == "fullwt"
    assert table.schema.field("sex").metadata[b"label"] == b"Sex of the respondent"
    expected = table.to_pandas()
    assert expected["vote"].isna().sum() == 1
    read = {
        ending: reader(f"{path}.{ending}")
        for ending, reader in {
            "dta": pyreadstat.read_dta,
            "sav": pyreadstat.read_sav,
            "xpt": pyreadstat.read_xport,
        }.items()
    }
    frames = [frame for frame, _ in read.values()] + [
        pl.read_parquet(f"{path}.parquet").to_pandas(),
        pl.read_csv(f"{path}.csv").to_pandas(),
        duckdb.read_parquet(f"{path}.parquet").df(),
        duckdb.read_csv(f"{path}.csv").df(),
        pd.read_stata(f"{path}.dta", convert_categoricals=False),
    ]
    for frame in frames:
        assert list(frame.columns) == list(expected.columns)
        assert list(frame["town"]) == list(expected["town"])
        assert [str(day)[:10] for day in frame["born"]] == [str(day) for day in expected["born"]]
        numbers = [own.drop(columns=["town", "born"]).astype(float) for own in (frame, expected)]
        pd.testing.assert_frame_equal(numbers[0], numbers[1], check_exact=True)
    for ending, (_, meta) in read.items():
        assert meta.column_names_to_labels["sex"] == "Sex of the respondent"
        assert ending == "xpt" or meta.variable_value_labels["sex"] == {1: "Female", 2: "Male"}

frame, meta = pyreadstat.read_sav("sav/p.sav", user_missing=True)
assert 98 in list(frame["vote"])
assert meta.missing_ranges["vote"] == [{"lo": 90, "hi": 99}]
assert meta.variable_value_labels["town"] == {"x": "Unknown"}
for folder, letter in (("dta", "b"), ("sav", "a")):
    frame, meta = pyreadstat.read_dta(f"{folder}/p.dta", user_missing=True)
    assert letter in list(frame["vote"])
    assert meta.variable_value_labels["vote"][letter] == "Refused"
print("all equal")
