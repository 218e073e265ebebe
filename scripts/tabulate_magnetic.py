#!/usr/bin/env python3
"""Writes src/earth/magnetic.txt: IGRF-14's field strength at AACGM-v2 positions, and the Sun's AACGM longitude.

Needs `pip install ppigrf aacgmv2`. Each line is a least-squares fit for one epoch; src/earth/magnetic.rs gives the
terms. The worst misfit of each kind is printed.
"""

from datetime import datetime
from pathlib import Path

import aacgmv2
import numpy as np
import ppigrf
from numpy.typing import NDArray

Array = NDArray[np.float64]

EPOCHS = range(1980, 2031, 5)
FIELD_RADIUS_KM = 1.0472 * 6371.2
FIELD_DEGREE = 9
SUN_HARMONICS, SUN_DEGREE = 7, 3


def fit(terms: list[Array], values: Array) -> tuple[Array, Array]:
    """Coefficients and residuals, over the values that exist."""
    known = np.isfinite(values)
    design = np.stack(terms, axis=1)[known]
    coefficients = np.linalg.lstsq(design, values[known], rcond=None)[0].astype(np.float64)
    return coefficients, design @ coefficients - values[known]


def field_nt(date: datetime, hemisphere: int) -> tuple[Array, Array]:
    colatitude, longitude = (grid.ravel() for grid in np.meshgrid(np.arange(0.5, 56, 2), np.arange(0.0, 360, 5)))
    lat, lon, _ = aacgmv2.convert_latlon_arr(hemisphere * (90 - colatitude), longitude, 1, date, "A2G")
    strength = np.linalg.norm(ppigrf.igrf_gc(FIELD_RADIUS_KM, 90 - lat, lon, date), axis=0).ravel()
    x, y = colatitude / 60 * np.cos(np.radians(longitude)), colatitude / 60 * np.sin(np.radians(longitude))
    return fit([x**i * y**j for i in range(FIELD_DEGREE + 1) for j in range(FIELD_DEGREE + 1 - i)], strength)


def sun_offset_deg(date: datetime) -> tuple[Array, Array]:
    lat, lon = (grid.ravel() for grid in np.meshgrid(np.linspace(-23.5, 23.5, 21), np.arange(-180.0, 180, 3)))
    offset = (aacgmv2.convert_latlon_arr(lat, lon, 700, date, "G2A")[1] - lon) % 360
    waves = [wave(m * np.radians(lon)) for m in range(1, SUN_HARMONICS + 1) for wave in (np.cos, np.sin)]
    return fit(
        [(lat / 23.5) ** i * wave for i in range(SUN_DEGREE + 1) for wave in [np.ones_like(lon), *waves]], offset
    )


def main() -> None:
    lines = ["# Written by scripts/tabulate_magnetic.py from IGRF-14 (IAGA) and AACGM-v2 (Shepherd 2014)."]
    worst: dict[str, float] = {}
    for year in EPOCHS:
        # The models end just short of their last epoch.
        date = min(datetime(year, 1, 1), datetime(2029, 12, 30))
        for kind, digits, (coefficients, residuals) in (
            ("north", 1, field_nt(date, 1)),
            ("south", 1, field_nt(date, -1)),
            ("sun", 4, sun_offset_deg(date)),
        ):
            lines.append(" ".join([kind, str(year), *(f"{value:.{digits}f}" for value in coefficients)]))
            worst[kind] = max(worst.get(kind, 0), float(np.abs(residuals).max()))
    (Path(__file__).resolve().parents[1] / "src/earth/magnetic.txt").write_text("\n".join(lines) + "\n")
    print("worst misfit in nT and degrees:", worst)


if __name__ == "__main__":
    main()
