"""Which rows of some results are repeats, and which results are of one radar or receiver. The rules are those of the
engine's `Join`."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from heaviside._part import SCHEMAS, Array, Part

# How far the time of an event may move when its data are processed again.
SHIFT_S = 120


class Repeats:
    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.schema = SCHEMAS[parts[0].method]
        self._keys = lru_cache(maxsize=32)(self._read_keys)
        self.marks = [
            [part.attrs.get(name) for name in self.schema["attributes"]]
            + [part.digests.get(name) for name in self.schema["constants"]]
            for part in parts
        ]
        # For each result, the others that may hold copies of its rows.
        self.rivals: list[list[int]] = [[] for _ in parts]
        families = defaultdict(list)
        for index in sorted(range(len(parts)), key=lambda index: parts[index].span_s):
            families[tuple(self.marks[index][:1])].append(index)
        for family in families.values():
            open_ended: list[int] = []
            for index in family:
                open_ended = [other for other in open_ended if parts[other].span_s[1] >= parts[index].span_s[0]]
                for other in open_ended:
                    if self._may_be_of_one_thing(index, other):
                        self.rivals[index].append(other)
                        self.rivals[other].append(index)
                open_ended.append(index)

    def _may_be_of_one_thing(self, a: int, b: int) -> bool:
        def agree(own: Any, theirs: Any) -> bool:
            if own is None or theirs is None:
                return True
            return bool(
                own == theirs if isinstance(own, str | bytes) else abs(own - theirs) <= self.schema["tolerance"]
            )

        return all(map(agree, self.marks[a], self.marks[b]))

    def _witness(self, a: int, b: int) -> str | None:
        """What rows must agree in beyond their key."""
        witness = self.schema["witness"]
        if witness is None or any(witness["variable"] not in self.parts[index].variables for index in (a, b)):
            return None
        homes = {self.parts[index].attrs.get(witness["home"]) for index in (a, b)}
        return witness["variable"] if len(homes) == 2 and None not in homes else None

    def _read_keys(self, index: int, witness: str | None) -> "pd.Series[float]":
        """How good a copy each row is, by a digest of its key."""
        part = self.parts[index]
        columns: dict[str, Any] = {}
        for name in self.schema["key"] + ([witness] if witness else []):
            if name not in part.variables:
                continue
            values = part.read(name)
            if self.schema["axis"] not in part.variables[name].dims:
                values = np.broadcast_to(values, (part.rows, *values.shape))
            columns[name] = values if values.ndim == 1 else [row.tobytes() for row in values]
        match self.schema["winner"]:
            case {"greatest": name}:
                merits = part.read(name).astype(float)
            case {"known": name}:
                merits = (~np.isnan(part.read(name))).astype(float)
            case _:
                merits = np.zeros(part.rows)
        benefit = self.schema["benefit"]
        if benefit and benefit["variable"] in part.variables:
            merits += 0.5 * (part.read(benefit["variable"]) >= benefit["least"])
        return pd.Series(merits, index=pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy())

    def _rank(self, index: int) -> tuple[bool, int, int]:
        """Of equally good copies, the one of the lowest rank is kept."""
        return self.parts[index].is_former, -self.parts[index].written_ns, index

    def _corrected_rows(self, former: int, other: int) -> Array:
        """The rows of a former result whose events another has under a new key."""
        own, theirs = (
            pd.DataFrame({"event": part.read(self.schema["event"]), "time": part.read("time")})
            for part in (self.parts[former], self.parts[other])
        )
        pairs = own.reset_index().merge(theirs, on="event")
        return pairs["index"][(pairs["time_x"] - pairs["time_y"]).abs() <= SHIFT_S].to_numpy()

    def kept(self, index: int) -> Array | range:
        """The rows of a result that no other has a better copy of."""
        is_kept = np.ones(self.parts[index].rows if self.rivals[index] else 0, dtype=bool)
        for rival in self.rivals[index]:
            leads = self._rank(rival) < self._rank(index)
            witness = self._witness(index, rival)
            own, theirs = self._keys(index, witness), self._keys(rival, witness)
            merits = theirs[~theirs.index.duplicated()].reindex(own.index).to_numpy()
            is_correction = self.parts[index].is_former != self.parts[rival].is_former
            if is_correction and leads and self.schema["event"]:
                is_kept[self._corrected_rows(index, rival)] = False
            # To clean data lowers their count.
            if is_correction and "greatest" in self.schema["winner"]:
                is_kept &= np.isnan(merits) | (not leads)
            else:
                is_kept &= ~((merits > own.to_numpy()) | ((merits == own.to_numpy()) & leads))
        return range(self.parts[index].rows) if is_kept.all() else np.flatnonzero(is_kept)

    def _contradict(self, a: int, b: int) -> bool:
        def shared(witness: str | None) -> int:
            return int(self._keys(a, witness).index.isin(self._keys(b, witness).index).sum())

        witness = self._witness(a, b)
        return witness is not None and shared(witness) < shared(None)

    def things(self) -> list[int]:
        """For each result, the first one that is of the same radar or receiver."""
        things: list[int] = []
        firsts: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for index in range(len(self.parts)):
            ruled_out = {
                things[rival] for rival in self.rivals[index] if rival < index and self._contradict(index, rival)
            }
            family = firsts[tuple(self.marks[index][:1])]
            fitting = (first for first in family if first not in ruled_out and self._may_be_of_one_thing(index, first))
            things.append(next(fitting, index))
            if things[-1] == index:
                family.append(index)
        return things
