"""A folder of results as one Dataset."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from heaviside._errors import InputError
from heaviside._inputs import Location

FORMAT_VERSION = 1

# What tells the rows of each method apart.
KEYS = {
    "occultation": ["occultation_key"],
    "isr": ["time"],
    "convection": ["time"],
    "roti": ["station", "satellite", "time"],
}


def _prepared(part: xr.Dataset, method: str) -> xr.Dataset:
    if method == "roti":
        return part.assign(station=("sample", np.full(part.sizes["sample"], part.attrs["station"], dtype=object)))
    if method == "occultation" and "occultation_key" not in part:
        return part.assign(occultation_key=part["id"])
    return part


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
    parts = [part for part in opened if part.attrs.get("method") in KEYS]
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
    dimension = str(parts[0]["time"].dims[0])
    whole = _concatenated([_prepared(part, method) for part in parts], dimension)
    rows = pd.DataFrame({key: whole[key].values for key in KEYS[method]})
    if method == "occultation":
        # Of an occultation's copies, the fullest stays.
        rows = rows.iloc[np.argsort(-whole["n_samples"].values, kind="stable")]
    kept = rows.drop_duplicates()
    kept = kept.sort_values("time") if dimension == "time" else kept.sort_index()
    if not np.array_equal(kept.index, np.arange(len(rows))):
        whole = whole.isel({dimension: kept.index.to_numpy()})

    def close() -> None:
        for part in opened:
            part.close()

    whole.set_close(close)
    return whole
