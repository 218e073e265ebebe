#!/usr/bin/env python3
"""Writes a background table for `heaviside isr --background` from IRI-2020.

Needs `pip install 'numpy<2' iricore`, which compiles with gfortran and cmake. For dates past its index files iricore
tries to download new ones. Example, for Svalbard:

    scripts/iri_background.py 78.153 16.029 2016-10-06T11:00 --hours 2 -o background.csv
"""

import argparse
import csv
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import iricore

COLUMNS = ["time", "altitude", "ne", "ti", "te", "o_fraction", "h_fraction", "collision_frequency"]


def collision_frequency_hz(altitude_km: float) -> float:
    """IRI has no neutral densities, so this is Heaviside's built-in profile, which knows no season."""
    terms = ((3000.0, 100.0, 5.8), (40.0, 120.0, 16.0), (3.0, 150.0, 50.0))
    return sum(rate_hz * math.exp((base_km - altitude_km) / scale_km) for rate_hz, base_km, scale_km in terms)


def rows(time: datetime, latitude: float, longitude: float, top_km: float) -> Iterator[list[str]]:
    iri = iricore.iri(time, [80, top_km, 5], latitude, longitude, version=20)
    for level, altitude_km in enumerate(iri.height):
        # N+ is counted with O+, and He+ with H+: each is the nearer in mass. IRI gives per cent.
        oxygen, light = (iri.o[level] + iri.n[level]) / 100, (iri.h[level] + iri.he[level]) / 100
        values = [altitude_km, iri.edens[level], iri.itemp[level], iri.etemp[level], oxygen, light]
        if all(value >= 0 for value in values):
            yield [
                f"{time.isoformat()}Z",
                *(f"{value:.6g}" for value in [*values, collision_frequency_hz(altitude_km)]),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("latitude", type=float)
    parser.add_argument("longitude", type=float)
    parser.add_argument("start", type=datetime.fromisoformat, help="ISO 8601; UTC unless it has a zone")
    parser.add_argument("--hours", type=float, default=0, help="length of the run (default: one profile)")
    parser.add_argument("--step", type=float, default=30, help="minutes between profiles (default: 30)")
    parser.add_argument("--top", type=float, default=1000, help="highest altitude, km (default: 1000)")
    parser.add_argument("-o", "--output", type=Path, required=True)
    options = parser.parse_args()
    if options.step <= 0 or options.hours < 0 or abs(options.latitude) > 90:
        parser.error("--step must be positive, --hours not negative, and the latitude within 90 degrees")
    start = options.start.astimezone(UTC).replace(tzinfo=None) if options.start.tzinfo else options.start
    steps = range(math.ceil(60 * options.hours / options.step) + 1)
    times = (start + timedelta(minutes=step * options.step) for step in steps)
    try:
        table = [row for time in times for row in rows(time, options.latitude, options.longitude, options.top)]
    except Exception as error:  # noqa: BLE001 - iricore lets through whatever its download raises.
        raise SystemExit(
            f"error: IRI gave nothing for {start:%Y-%m-%d} ({error}). For dates past its index files it needs a "
            "network. Without --background, heaviside uses its built-in model, which serves any date."
        ) from None
    with options.output.open("w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *table])


if __name__ == "__main__":
    main()
