"""Results as one Dataset, with each row once."""

import os
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import dask.threaded
import numpy as np
import pandas as pd
import xarray as xr

from heaviside._errors import InputError, InputWarning
from heaviside._inputs import Location
from heaviside._part import FORMAT_VERSION, LISTS, SCHEMAS, Array, Part
from heaviside._repeats import Repeats
from heaviside._stack import Column, Layout, Stack, Stretch, of_part

PICK = "keep them with `output`, and pick with heaviside.open(folder, pattern)"


def _forget_threads() -> None:
    """Dask's threads do not outlive a fork, and a child would wait for them for ever."""
    dask.threaded.default_pool = None
    dask.threaded.pools.clear()
    dask.threaded.pools_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


def _check(parts: list[Part], folder: Path) -> None:
    if any(part.attrs["heaviside_format"] > FORMAT_VERSION for part in parts):
        raise InputError(f"{folder}: it has results of a later release of Heaviside")
    kinds = {" ".join([part.method, part.attrs.get("hemisphere", "")]).strip() for part in parts}
    kinds |= {f"{part.sizes['beam']} beams of {part.sizes['gate']} gates" for part in parts if "gate" in part.sizes}
    if len(kinds) > 1 + (parts[0].method == "isr"):
        raise InputError(f"{folder}: its results cannot be joined ({', '.join(sorted(kinds))}); {PICK}")


def _settings(part: Part) -> dict[str, str]:
    """By key, from the TOML that the engine writes, which has one a line."""
    settings = {}
    table = ""
    for line in str(part.attrs.get("settings", "")).splitlines():
        key, _, value = line.partition(" = ")
        if value:
            settings[table + key] = value
        elif line.startswith("["):
            table = line.strip("[]") + "."
    return settings


def _warn_of_mixture(parts: list[Part]) -> None:
    usual = _settings(parts[0])
    for part in parts[1:]:
        for key, value in _settings(part).items():
            if usual.get(key, value) != value:
                difference = f"{key} is {usual[key]} in {parts[0].path} and {value} in {part.path}"
                warnings.warn(f"the results have different settings: {difference}", InputWarning, stacklevel=5)
                return


def _in_order_of_time(parts: list[Part], stretches: list[Stretch]) -> list[Stretch]:
    times_s = np.concatenate([parts[stretch.part].read("time")[stretch.rows] for stretch in stretches])
    order = np.argsort(times_s, kind="stable")
    owners = np.concatenate([np.full(len(stretch.rows), stretch.part) for stretch in stretches])[order]
    rows = np.concatenate([np.asarray(stretch.rows) for stretch in stretches])[order]
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    return [Stretch(int(owners[start]), own) for start, own in zip(starts, np.split(rows, starts[1:]), strict=True)]


def _vectors(parts: list[Part], maps: Layout) -> Layout:
    """Those of the maps that are kept, map after map. An early release kept none."""
    stretches = []
    for stretch in maps.stretches:
        if "vector" in parts[stretch.part].sizes:
            starts = np.cumsum([0, *parts[stretch.part].read("n_vectors")])
            for run in np.split(np.asarray(stretch.rows), np.flatnonzero(np.diff(stretch.rows) != 1) + 1):
                stretches.append(Stretch(stretch.part, range(starts[run[0]], starts[run[-1] + 1])))
    return Layout(stretches)


def _places(parts: list[Part]) -> Layout:
    """A place and time that an earlier result has is left out."""
    seen: set[tuple[float, ...]] = set()
    stretches = []
    for index, part in enumerate(parts):
        if "at" in part.sizes:
            places = list(zip(*(part.read(name).tolist() for name in ("at_row", "at_time")), strict=True))
            stretches.append(Stretch(index, np.flatnonzero([place not in seen for place in places])))
            seen.update(places)
    return Layout(stretches)


class Whole:
    """Several results, and how their axes go together."""

    def __init__(self, parts: list[Part], attributes: dict[str, dict[str, Any]], lazy: bool) -> None:
        self.parts, self.attributes, self.lazy = parts, attributes, lazy
        self.axis: str = SCHEMAS[parts[0].method]["axis"]
        self.repeats = Repeats(parts)
        stretches = [Stretch(index, self.repeats.kept(index)) for index in range(len(parts))]
        rows = Layout(_in_order_of_time(parts, stretches) if self.axis == "time" else stretches)
        self.layouts = {self.axis: rows, "vector": _vectors(parts, rows), "at": _places(parts)}
        # The labels of all results together, for each axis along which those differ.
        self.unions: dict[str, Array] = {}
        self.sizes: dict[str, int] = {}
        for name in {dim for part in parts for own in part.variables.values() for dim in own.dims} - set(self.layouts):
            having = [part for part in parts if name in part.sizes]
            sizes = {part.sizes[name] for part in having}
            if all(name in part.digests for part in having) and len({part.digests[name] for part in having}) > 1:
                self.unions[name] = np.unique(np.concatenate([part.read(name) for part in having]))
                sizes = {len(self.unions[name])}
            if len(sizes) > 1:
                raise InputError(f"{parts[0].path.parent}: its results differ in the length of `{name}`; {PICK}")
            self.sizes[name] = sizes.pop()

    def _stacked(self, dims: tuple[str, ...], dtype: np.dtype[Any], read: Callable[[int, slice], Any]) -> Any:
        layout = self.layouts[dims[0]]
        stack = Stack(layout, (layout.size, *(self.sizes[dim] for dim in dims[1:])), dtype, read)
        if not self.lazy:
            return stack[(slice(None),)]
        chunks = (layout.chunks(), *stack.shape[1:])
        meta = np.empty((0,) * stack.ndim, dtype)
        return dask.array.from_array(stack, chunks, name=f"heaviside-{uuid.uuid4().hex}", fancy=False, meta=meta)

    def variable(self, name: str) -> xr.Variable:
        """As it is stored. One that differs between results is by row, though none of them has it so."""
        attributes = self.attributes[name]
        if name in self.unions:
            return xr.Variable(name, self.unions[name], attributes)
        having = [part for part in self.parts if name in part.variables]
        dims = max((part.variables[name].dims for part in having), key=len)
        is_ragged = any(dim in self.unions for dim in dims)
        if not dims or dims[0] not in self.layouts:
            if len({part.digests[name] for part in having}) == 1 and not is_ragged:
                return xr.Variable(dims, having[0].read(name), attributes)
            dims = (self.axis, *dims)
        dtype = np.result_type(*{part.variables[name].dtype for part in having})
        missing = "" if dtype.kind == "O" else attributes.get("_FillValue", np.nan)
        needing = [part for part in self.parts if dims[0] not in LISTS or dims[0] in part.sizes]
        if dtype.kind == "i" and "_FillValue" not in attributes and (is_ragged or len(having) < len(needing)):
            dtype = np.dtype(float)
        # Each result counts its arcs from 0.
        offsets = np.cumsum([0, *(part.arcs for part in self.parts)]) if name == "arc" else None

        sizes = tuple(self.sizes[dim] for dim in dims[1:])
        read = Column(self.parts, name, dims, sizes, dtype, missing, self.unions, offsets)
        return xr.Variable(dims, self._stacked(dims, dtype, read), attributes)

    def by_part(self, values: Sequence[Any], long_name: str) -> xr.Variable:
        """A value of each result, for each of its rows."""
        held = np.array(values, dtype=object if isinstance(values[0], str) else None)
        data = self._stacked((self.axis,), held.dtype, partial(of_part, held))
        return xr.Variable(self.axis, data, {"long_name": long_name})

    def labels(self) -> dict[str, xr.Variable]:
        """What tells the rows of one receiver or radar from those of another."""
        things = self.repeats.things()
        if self.parts[0].method == "roti":
            seen: Counter[str] = Counter()
            names = {}
            for first in dict.fromkeys(things):
                name = self.parts[first].attrs["station"]
                seen[name] += 1
                names[first] = name if seen[name] == 1 else f"{name} ({seen[name]})"
            for name in (name for name, count in seen.items() if count > 1):
                message = f"{seen[name]} receivers are named {name}; in `station` the second is '{name} (2)'"
                warnings.warn(message, InputWarning, stacklevel=5)
            return {"station": self.by_part([names[first] for first in things], "name of the receiver")}
        if self.parts[0].method == "isr" and len(set(things)) > 1:
            message = f"the results are of {len(set(things))} radars, whose steps `radar` tells apart"
            warnings.warn(message, InputWarning, stacklevel=5)
            return {"radar": self.by_part(pd.factorize(np.array(things))[0].tolist(), "which radar, from 0")}
        return {}

    def dataset(self) -> xr.Dataset:
        names = dict.fromkeys(name for part in self.parts for name in part.variables)
        variables = {name: self.variable(name) for name in names} | self.labels()
        attrs = {}
        for name in dict.fromkeys(name for part in self.parts for name in part.attrs):
            stated = [part.attrs[name] for part in self.parts if name in part.attrs]
            if all(np.array_equal(value, stated[0]) for value in stated):
                attrs[name] = stated[0]
            elif name in self.repeats.schema["attributes"] and name not in variables:
                missing = "" if isinstance(stated[0], str) else np.nan
                values = [part.attrs.get(name, missing) for part in self.parts]
                variables[name] = self.by_part(values, name.replace("_", " "))
        coordinates = {name for part in self.parts for name in part.coordinates} & set(variables)
        return xr.decode_cf(xr.Dataset(variables, attrs=attrs), decode_timedelta=False).set_coords(coordinates)


def _close(parts: list[Part]) -> None:
    for part in parts:
        part.close()


def join(paths: Sequence[Path], lazy: bool) -> xr.Dataset | None:
    """`None` if none of the files is a result."""
    attributes: dict[str, dict[str, Any]] = {}
    parts = [Part(path, attributes, hold=not lazy and len(paths) > 1) for path in paths]
    parts = [part for part in parts if part.method in SCHEMAS]
    if not parts:
        return None
    _check(parts, paths[0].parent)
    _warn_of_mixture(parts)
    # Dask's own threads would not outlive a fork of this process.
    with dask.config.set(scheduler="synchronous"):
        if len(parts) == 1 and lazy:
            return parts[0].dataset()
        if len(parts) == 1:
            return xr.load_dataset(parts[0].path, decode_timedelta=False)
        whole = Whole(parts, attributes, lazy).dataset()
    if not lazy:
        return whole.load()
    whole.set_close(partial(_close, parts))
    return whole


def open_folder(folder: Location, pattern: str) -> xr.Dataset:
    folder = Path(folder).expanduser()
    whole = join(sorted(folder.glob(pattern)), lazy=True)
    if whole is None:
        raise InputError(f"{folder}: no result of Heaviside is named {pattern}")
    return whole
