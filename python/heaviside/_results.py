"""A folder of results as one Dataset."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from heaviside._errors import InputError
from heaviside._inputs import Location

FORMAT_VERSION = 1

# By method, what makes two rows the same. A test of the Rust crate holds it to the methods' schemas.
SCHEMAS: dict[str, dict[str, Any]] = json.loads(Path(__file__).with_name("_schemas.json").read_text())


def _prepared(part: xr.Dataset, method: str) -> xr.Dataset:
    """Earlier releases lack some variables and mark no coordinates, so all are joined as data."""
    part = part.reset_coords()
    for name, stand_in in SCHEMAS[method]["stand_ins"].items():
        if name not in part:
            part[name] = part[stand_in]
    if method == "roti":
        part["station"] = ("sample", np.full(part.sizes["sample"], part.attrs["station"], dtype=object))
    return part


Marks = list[str | None]


def _subject(part: xr.Dataset, schema: dict[str, Any], subjects: list[Marks]) -> int:
    """What a result is of, as an index of `subjects`. What one of two results lacks does not part them."""
    marks: Marks = [str(part.attrs[name]) if name in part.attrs else None for name in schema["attributes"]]
    marks += [str(part[name].values.tolist()) if name in part else None for name in schema["constants"]]
    for index, known in enumerate(subjects):
        if all(own is None or theirs is None or own == theirs for own, theirs in zip(marks, known, strict=True)):
            subjects[index] = [own or theirs for own, theirs in zip(marks, known, strict=True)]
            return index
    subjects.append(marks)
    return len(subjects) - 1


def _identities(part: xr.Dataset, schema: dict[str, Any], subjects: list[Marks]) -> pd.DataFrame:
    """For each row: what its result is of, its key, and how good a copy it is."""
    axis = schema["axis"]
    rows = pd.DataFrame(index=range(part.sizes[axis]))
    rows["subject"] = _subject(part, schema, subjects)
    for name in schema["key"]:
        variable = part[name] if axis in part[name].dims else part[name].expand_dims({axis: len(rows)})
        rows[name] = variable.values if variable.ndim == 1 else [row.tobytes() for row in variable.values]
    match schema["winner"]:
        case {"greatest": name}:
            rows["merit"] = part[name].values
        case {"known": name}:
            rows["merit"] = part[name].notnull().values.astype(int)
        case _:
            rows["merit"] = 0
    return rows


def _concatenated(parts: list[xr.Dataset], dimension: str) -> xr.Dataset:
    """A convection result's vectors and places run along dimensions of their own."""
    own = [name for name in ("vector", "at") if any(name in part.dims for part in parts)]
    rows = [part.drop_dims(own, errors="ignore") for part in parts]
    whole = xr.concat(
        rows,
        dimension,
        data_vars="different",
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    for name in own:
        lists = [part[[key for key in part if name in part[key].dims]] for part in parts if name in part.dims]
        whole = whole.merge(xr.concat(lists, name, data_vars="all"), combine_attrs="override")
    return whole


def join(folder: Location, pattern: str) -> xr.Dataset:
    folder = Path(folder).expanduser()
    opened = [xr.open_dataset(path, chunks={}, decode_timedelta=False) for path in sorted(folder.glob(pattern))]
    parts = [part for part in opened if part.attrs.get("method") in SCHEMAS]
    if not parts:
        raise InputError(f"{folder}: no result of Heaviside is named {pattern}")
    if any(part.attrs["heaviside_format"] > FORMAT_VERSION for part in parts):
        raise InputError(f"{folder}: it has results of a later release of Heaviside")
    kinds = {" ".join([part.attrs["method"], part.attrs.get("hemisphere", "")]).strip() for part in parts}
    kinds |= {f"{part.sizes['beam']} beams of {part.sizes['gate']} gates" for part in parts if "gate" in part.dims}
    method = parts[0].attrs["method"]
    if len(kinds) > 1 + (method == "isr"):
        raise InputError(
            f"{folder}: its results cannot be joined ({', '.join(sorted(kinds))}); keep them with `output`, and pick with "
            "heaviside.open(folder, pattern)"
        )
    if len(parts) == 1:
        return parts[0]
    schema = SCHEMAS[method]
    dimension = schema["axis"]
    prepared = [_prepared(part, method) for part in parts]
    whole = _concatenated(prepared, dimension).set_coords({name for part in parts for name in part.coords})
    subjects: list[Marks] = []
    rows = pd.concat([_identities(part, schema, subjects) for part in prepared], ignore_index=True)
    kept = rows.sort_values("merit", ascending=False, kind="stable").drop_duplicates(["subject", *schema["key"]])
    kept = kept.sort_index().sort_values("time", kind="stable") if dimension == "time" else kept.sort_index()
    if not np.array_equal(kept.index, np.arange(len(rows))):
        whole = whole.isel({dimension: kept.index.to_numpy()})

    def close() -> None:
        for part in opened:
            part.close()

    whole.set_close(close)
    return whole
