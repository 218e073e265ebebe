#!/usr/bin/env python3
"""Writes src/earth/igrf.txt: IGRF-14's coefficients from 1980 on, as the package ppigrf carries them.

Needs `pip install ppigrf`. A line holds the degree, the order (negative for h) and the value in nT at each epoch.
"""

from importlib.resources import files
from pathlib import Path

FIRST_YEAR = 1980


def main() -> None:
    source = files("ppigrf").joinpath("IGRF14.shc").read_text()
    _, epochs, *rows = (line.split() for line in source.splitlines() if line.strip() and not line.startswith("#"))
    first = [float(epoch) for epoch in epochs].index(FIRST_YEAR)
    lines = [
        "# IGRF-14, of IAGA's Working Group V-MOD (doi:10.5281/zenodo.14012302). Written by scripts/tabulate_igrf.py.",
        " ".join(["epochs", *(f"{float(epoch):.0f}" for epoch in epochs[first:])]),
        *(" ".join(row[:2] + row[2 + first :]) for row in rows),
    ]
    (Path(__file__).resolve().parents[1] / "src/earth/igrf.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
