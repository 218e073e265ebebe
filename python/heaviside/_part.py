"""One result on disk. Its header is read at once, and its values when they are wanted, as they are stored."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import netCDF4
import numpy as np
import numpy.typing as npt
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from heaviside._errors import InputError

Array: TypeAlias = npt.NDArray[Any]

FORMAT_VERSION = 1

# By method, what makes two rows the same. A test of the Rust crate holds it to the methods' schemas.
SCHEMAS: dict[str, dict[str, Any]] = json.loads(Path(__file__).with_name("_schemas.json").read_text())

# A convection result's vectors and places run along axes of their own.
LISTS = ("vector", "at")


@dataclass(frozen=True)
class Declared:
    """A variable. Text has the type `object`, and no axis for its letters."""

    dims: tuple[str, ...]
    dtype: np.dtype[Any]


def _open(path: Path) -> Any:
    file = netCDF4.Dataset(path)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _values(variable: Any, rows: slice) -> Array:
    values = np.asarray(variable[rows] if variable.ndim else variable[...])
    if values.dtype != "S1":
        return values
    # A station's rows have few names, which are then decoded and held once.
    names, indices = np.unique(np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0], return_inverse=True)
    return np.array([name.decode() for name in names], dtype=object)[indices]


class State(NamedTuple):
    size: int
    written_ns: int
    inode: int


def _state(path: Path) -> State:
    status = os.stat(path)
    return State(status.st_size, status.st_mtime_ns, status.st_ino)


def _located(path: Path, state: State) -> Path:
    """Where the file is that was at `path`. A result takes another name when it gives way to a new one."""
    with suppress(OSError):
        # Some network file systems do not keep a file's inode.
        if _state(path)._replace(inode=state.inode) == state:
            return path
    for candidate in path.parent.glob("*.nc"):
        with suppress(OSError):
            if _state(candidate) == state:
                return candidate
    raise InputError(f"{path}: it has changed since it was opened; open the results again")


def _reopen(path: Path, state: State) -> Any:
    return _open(_located(path, state))


class Part:
    def __init__(self, path: Path, attributes: dict[str, dict[str, Any]], hold: bool) -> None:
        """Adds to the `attributes` of the variables of all parts. With `hold`, every value is read now."""
        self.path = path
        # Whether it was made from what an input held before it changed.
        self.is_former = re.search(r"\d-former\.", path.name) is not None
        self.variables: dict[str, Declared] = {}
        self.coordinates: set[str] = set()
        # Of each variable that is not by row.
        self.digests: dict[str, bytes] = {}
        self._held: dict[str, Array] = {}
        self._place = path.absolute()
        try:
            self._state = _state(path)
            self.written_ns = self._state.written_ns
            self._file = xr.backends.CachingFileManager(_reopen, self._place, self._state)
            with NETCDF4_PYTHON_LOCK, _open(path) as file:
                self.attrs: dict[str, Any] = file.__dict__
                self.sizes: dict[str, int] = {name: len(axis) for name, axis in file.dimensions.items()}
                self.method = str(self.attrs.get("method"))
                if self.method in SCHEMAS and self.attrs["heaviside_format"] <= FORMAT_VERSION:
                    self._survey(file, attributes, hold)
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: it cannot be opened ({error})") from error

    def _survey(self, file: netCDF4.Dataset, attributes: dict[str, dict[str, Any]], hold: bool) -> None:
        schema = SCHEMAS[self.method]
        for name, variable in file.variables.items():
            is_text = variable.dtype == "S1"
            dims = variable.dimensions[:-1] if is_text else variable.dimensions
            self.variables[name] = Declared(
                dims, np.dtype(object if is_text or variable.dtype is str else variable.dtype)
            )
            own = variable.__dict__
            self.coordinates.update(own.pop("coordinates", "").split())
            own.pop("_Encoding", None)
            attributes[name] = attributes.get(name, {}) | own
            is_steady = not {schema["axis"], *LISTS} & set(dims)
            if hold or is_steady:
                values = _values(variable, slice(None))
                if is_steady:
                    content = str(values.tolist()).encode() if values.dtype == object else values.tobytes()
                    self.digests[name] = hashlib.blake2b(content).digest()
                if hold or dims == (name,):
                    self._held[name] = values
        self.rows = self.sizes[schema["axis"]]
        times_s = np.nan_to_num(_values(file["time"], slice(None)))
        self.span_s = (times_s.min(initial=np.inf), times_s.max(initial=-np.inf) + schema["slack_s"])
        self.arcs = int(file["arc"][-1]) + 1 if "arc" in self.variables and self.rows else 0
        # Earlier releases lack some variables.
        self._stand_ins = {name: other for name, other in schema["stand_ins"].items() if name not in self.variables}
        for name, other in self._stand_ins.items():
            self.variables[name] = self.variables[other]
            attributes.setdefault(name, {})

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """A range of a variable's first axis."""
        name = self._stand_ins.get(name, name)
        if name in self._held:
            return self._held[name][rows] if self._held[name].ndim else self._held[name]
        self._place = _located(self._place, self._state)
        with NETCDF4_PYTHON_LOCK:
            return _values(self._file.acquire()[name], rows)

    def dataset(self) -> xr.Dataset:
        """As xarray opens it lazily, but never from another file that takes its name."""
        store = xr.backends.NetCDF4DataStore(self._file, mode="r")  # type: ignore[no-untyped-call]
        whole = xr.open_dataset(store, chunks={}, decode_timedelta=False)
        whole.encoding["source"] = str(self._place)
        return whole

    def close(self) -> None:
        with NETCDF4_PYTHON_LOCK:
            self._file.close()
