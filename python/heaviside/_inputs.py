"""Data in memory as the files that the engine reads, with no digit lost."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from heaviside._errors import InputError

Location: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = Location | xr.Dataset | pd.DataFrame | Mapping[str, Any]
Source: TypeAlias = Data | Sequence[Data]


def flattened(sources: Sequence[Source]) -> Iterator[Data]:
    for source in sources:
        if isinstance(source, Sequence) and not isinstance(source, str):
            yield from source
        else:
            yield source


def _unmasked(column: Any) -> Any:
    """What is under a mask becomes missing."""
    if not isinstance(column, np.ma.MaskedArray):
        return column
    missing: Any = {"f": np.nan, "M": np.datetime64("NaT")}.get(column.dtype.kind)
    values = column.data.astype(object if missing is None else column.dtype)
    values[np.ma.getmaskarray(column)] = missing
    return values


def _named_by_content(path: Path) -> Path:
    """The same data then find their result again, and other data never do."""
    digest = hashlib.blake2b(digest_size=6)
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    # The engine knows a large file by its time stamp too.
    os.utime(path, (1e9, 1e9))
    return path.replace(path.with_stem(f"{path.stem}-{digest.hexdigest()}"))


def _table(data: xr.Dataset | pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(data, xr.Dataset):
        return data.to_dataframe().reset_index()
    if isinstance(data, pd.DataFrame):
        return data.reset_index() if any(data.index.names) else data
    columns = np.broadcast_arrays(*(np.asarray(_unmasked(column)) for column in data.values()))
    return pd.DataFrame({name: column.ravel() for name, column in zip(data, columns, strict=True)})


def _with_station(table: pd.DataFrame, station: str | None) -> pd.DataFrame:
    """The engine would name a table's station after its file, whose name changes with its content."""
    has_one = any(str(column).strip().lower() == "station" for column in table.columns)
    return table if has_one or station is None else table.assign(station=station)


def as_path(data: Data, stem: Path, by_content: bool = False, station: str | None = None) -> str:
    """The path itself, or that of a file written beside `stem`. `station` is for a table that names none."""
    if isinstance(data, str | os.PathLike):
        return os.path.abspath(os.path.expanduser(data))
    if not isinstance(data, xr.Dataset | pd.DataFrame | Mapping):
        raise TypeError(
            f"an input must be a path, a Dataset, a DataFrame or a dict of arrays, not {type(data).__name__}"
        )
    try:
        if isinstance(data, Mapping) and not isinstance(data, xr.Dataset) and "acf_re" in data:
            variables = {name: value for name, value in data.items() if name != "radar_frequency"}
            data = xr.Dataset(variables, attrs={"radar_frequency": data.get("radar_frequency", np.nan)})
        if isinstance(data, xr.Dataset) and ("acf_re" in data or data.attrs.get("method") == "isr"):
            data.to_netcdf(path := stem.with_suffix(".nc"))
        else:
            table = _with_station(_table(data), station)
            table.to_csv(path := stem.with_suffix(".csv"), index=False, date_format="%Y-%m-%dT%H:%M:%S.%f%z")
    except ValueError as error:
        raise InputError(f"{stem.name}: {error}") from error
    return str(_named_by_content(path) if by_content else path)
