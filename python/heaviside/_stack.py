"""A variable of many results as one array, which reads only the files that a slice of it needs. Nothing here is a
closure, so that a Dataset can be pickled for another process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heaviside._part import Array, Part


@dataclass
class Stretch:
    """Rows of one result that follow each other in the whole, ascending."""

    part: int
    rows: Array | range


class Layout:
    """How the rows of the whole lie along an axis."""

    def __init__(self, stretches: list[Stretch]) -> None:
        self.stretches = [stretch for stretch in stretches if len(stretch.rows)]
        self.starts = np.cumsum([0, *(len(stretch.rows) for stretch in self.stretches)])
        self.size = int(self.starts[-1])

    def chunks(self) -> tuple[int, ...]:
        """A stretch each, unless results take turns row by row."""
        parts = len({stretch.part for stretch in self.stretches})
        every = max(1, len(self.stretches) // max(1, 2 * parts))
        return tuple(np.diff([*self.starts[:-1:every], self.size]).tolist()) or (0,)


@dataclass
class Column:
    """Reads some rows of a variable from one of the results, in the shape that it has in the whole."""

    parts: list[Part]
    name: str
    dims: tuple[str, ...]
    # Of all but the first axis.
    sizes: tuple[int, ...]
    dtype: np.dtype[Any]
    missing: Any
    # The labels of all results together, for each axis along which those differ.
    unions: dict[str, Array]
    # What is added to the values of each result.
    offsets: Array | None

    def __call__(self, index: int, rows: slice) -> Any:
        part = self.parts[index]
        if self.name not in part.variables:
            return self.missing
        is_by_row = self.dims == part.variables[self.name].dims
        values = part.read(self.name, rows) if is_by_row else part.read(self.name)[None]
        if any(dim in self.unions for dim in self.dims):
            places: list[Any] = [
                np.searchsorted(self.unions[dim], part.read(dim)) if dim in self.unions else range(size)
                for dim, size in zip(self.dims[1:], self.sizes, strict=True)
            ]
            whole = np.full((len(values), *self.sizes), self.missing, self.dtype)
            whole[np.ix_(range(len(values)), *places)] = values
            return whole
        return values if self.offsets is None else values + self.offsets[index]


def of_part(values: Array, index: int, rows: slice) -> Any:
    """Reads a value that is the same for all rows of a result."""
    return values[index]


@dataclass
class Stack:
    layout: Layout
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # Given a result and a range of its rows, their values, or what broadcasts to them.
    read: Callable[[int, slice], Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        wanted = np.arange(*key[0].indices(self.layout.size))
        values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        owners = np.searchsorted(self.layout.starts, wanted, side="right") - 1
        for places in np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(owners)) + 1) if len(wanted) else []:
            owner = owners[places[0]]
            stretch = self.layout.stretches[owner]
            offsets = wanted[places] - self.layout.starts[owner]
            rows = stretch.rows.start + offsets if isinstance(stretch.rows, range) else stretch.rows[offsets]
            first, end = int(rows.min()), int(rows.max()) + 1
            block = np.broadcast_to(self.read(stretch.part, slice(first, end)), (end - first, *self.shape[1:]))
            values[places] = block[rows - first]
        return values[(slice(None), *key[1:])]
