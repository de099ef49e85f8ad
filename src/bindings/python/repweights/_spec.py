"""A spec or keywords as JSON, with the data frames taken out."""

import datetime
import json
import math
import os
import sys
from collections.abc import Mapping
from typing import Any

from ._diagnostics import usage
from ._frames_in import as_totals, is_frame, to_arrow


def plain(value: Any, key: str, frames: dict[str, Any] | None = None) -> Any:
    """The value as JSON holds it. Each data frame goes into `frames`, and leaves its name there."""
    if "totals" in key:
        value = as_totals(value)
    if frames is not None and is_frame(value):
        name = f"<{key.removesuffix('.data')}>"
        frames[name] = to_arrow(value, name)
        return name
    if isinstance(value, Mapping):
        return _keys(value, key, frames)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, f"{key}.{place}", frames) for place, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and math.isinf(value):
        return math.copysign(sys.float_info.max, value)
    if isinstance(value, float) and math.isnan(value):
        raise usage(f"`{key}` is NaN", "give a number")
    if value is None or isinstance(value, str | int | float):
        return value
    raise usage(
        f"`{key}` cannot be of type {type(value).__name__}", "give text, a number, a list or a dict"
    )


def _keys(keys: Mapping[Any, Any], above: str, frames: dict[str, Any] | None) -> dict[str, Any]:
    tree = {}
    for name, value in keys.items():
        key = f"{above}.{name}" if above else str(name)
        is_data = name == "data" and is_frame(value)
        if is_data and keys.get("path") is not None:
            raise usage(f"`{above}` has both `data` and `path`", "remove one")
        if name == "data" and above == "input" and value is not None and not is_data:
            help = "give a pandas, polars, pyarrow or DuckDB table, or a file as `path`"
            if hasattr(value, "collect"):
                help = "call its collect() first; a Spark frame goes to repweights.spark.generate"
            raise usage(f"`{key}` is of type {type(value).__name__}, which is no data frame", help)
        if value is not None:
            tree["path" if is_data else str(name)] = plain(value, key, frames)
    return tree


def as_json(keywords: Mapping[str, Any]) -> str:
    return json.dumps(plain(keywords, ""))


def thread_count(threads: int | None) -> int:
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise usage(f"`threads` is {threads!r}", "give a whole number from 1 to 1024")
    return threads or 0
