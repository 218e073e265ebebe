#!/usr/bin/env python3
"""Writes src/isr/background/iri.txt: a small neural fit to IRI-2020's density, temperatures and ion composition.

Needs `pip install 'numpy<2' iricore`, which compiles with gfortran and cmake. It takes a few minutes, and prints its
errors on profiles that were left out. src/isr/background/climate.rs has the same features and layers.
"""

import itertools
from datetime import datetime, timedelta
from pathlib import Path

import iricore
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

PROFILES, LEFT_OUT, WIDTH, STEPS, BATCH = 12_000, 500, 48, 90_000, 512
# Of 10 km from 80 km. Those where O+ takes over count twice.
LEVELS = np.r_[0:22, 8:17, 22:62:3, 62:192:13]

# Of ln Ne, ln Ti/Tn, ln Te/Ti, the molecular share and the light share. The last two bias a fit's Ti the most.
WEIGHTS = np.array([0.01, 0.3, 0.2, 3.0, 4.0])


def features(time: datetime, place: tuple[float, float], oarr: Array, height_km: Array, tn_k: Array) -> Array:
    latitude, longitude = np.radians(place)
    season = 2 * np.pi * (time.timetuple().tm_yday + 10) / 365.25
    hour_angle = np.pi * (time.hour + time.minute / 60) / 12 + longitude
    zenith, inclination, flux_sfu = np.radians(oarr[22]), np.radians(oarr[24]), oarr[45]
    dip = np.arctan(0.5 * np.tan(inclination))
    of_place = [
        np.cos(zenith),
        np.tanh(6 * np.cos(zenith) + 1),
        np.cos(hour_angle),
        np.sin(hour_angle),
        np.cos(season) * np.sin(latitude),
        np.cos(season),
        np.sin(season) * np.sin(latitude),
        np.sin(latitude),
        2 * abs(dip) - 1.5,
        np.exp(-((dip / 0.3) ** 2)),
        2 * np.log(flux_sfu / 120),
    ]
    of_height = [np.log(height_km / 350), np.tanh((height_km - 190) / 60), np.tanh((height_km - 115) / 20)]
    of_air = 2 * np.log(tn_k / 800)
    return np.stack([*of_height, of_air, *(np.full_like(height_km, value) for value in of_place)], axis=1)


def profile(random: np.random.Generator) -> tuple[Array, Array]:
    """Half of the places are poleward of 35 degrees north, where most radars stand."""
    time = datetime(1996, 1, 1) + timedelta(minutes=int(random.integers(28 * 365 * 1440)))
    place = (random.uniform(35 if random.random() < 0.5 else -85, 85), random.uniform(-180, 180))
    iri = iricore.iri(time, [80, 2000, 10], *place, version=20)
    light, atomic = (iri.h + iri.he) / 100, (iri.o + iri.n) / 100
    with np.errstate(all="ignore"):
        logarithms = np.log([np.maximum(iri.edens, 1e9) / 1e11, iri.itemp / iri.ntemp, iri.etemp / iri.itemp])
    targets = np.stack([*logarithms, np.maximum(1 - light - atomic, 0), light], axis=1)[LEVELS]
    known = np.isfinite(targets).all(axis=1) & (targets[:, 4] >= 0)
    return features(time, place, np.ravel(iri.oarr), *(x[LEVELS].astype(float) for x in (iri.height, iri.ntemp)))[
        known
    ], targets[known]


def forward(layers: list[Array], inputs: Array) -> list[Array]:
    """What each layer takes in, and last the outputs. A layer's last row is its bias."""
    values = [inputs]
    for layer in layers[:-1]:
        values.append(np.tanh(values[-1] @ layer[:-1] + layer[-1]))
    outputs = values[-1] @ layers[-1][:-1] + layers[-1][-1]
    outputs[:, 3:] = 0.5 + 0.5 * np.tanh(2 * outputs[:, 3:])
    return [*values, outputs]


def train(inputs: Array, targets: Array, random: np.random.Generator) -> list[Array]:
    """Weighted least squares, by Adam."""
    sizes = [inputs.shape[1], WIDTH, WIDTH, targets.shape[1]]
    layers = [random.normal(0, rows**-0.5, (rows + 1, columns)) for rows, columns in itertools.pairwise(sizes)]
    means, squares = [0 * layer for layer in layers], [0 * layer for layer in layers]
    for step in range(STEPS):
        rows = random.integers(len(inputs), size=BATCH)
        *values, outputs = forward(layers, inputs[rows])
        error = (outputs - targets[rows]) * WEIGHTS
        error[:, 3:] *= 4 * outputs[:, 3:] * (1 - outputs[:, 3:]) + 0.02
        rate = 4e-3 * min(step / 500, 0.5 + 0.5 * np.cos(np.pi * step / STEPS))
        for index in reversed(range(len(layers))):
            gradient = np.vstack([values[index].T @ error, error.sum(axis=0)])
            error = error @ layers[index][:-1].T * (1 - values[index] ** 2)
            means[index] += 0.1 * (gradient - means[index])
            squares[index] += 0.01 * (gradient**2 - squares[index])
            layers[index] -= rate * means[index] / (np.sqrt(squares[index]) + 1e-8)
    return layers


def main() -> None:
    random = np.random.default_rng(1)
    profiles = [profile(random) for _ in range(PROFILES)]
    inputs, targets = (np.concatenate(part) for part in zip(*profiles[LEFT_OUT:], strict=True))
    layers = train(inputs, targets, random)
    inputs, targets = (np.concatenate(part) for part in zip(*profiles[:LEFT_OUT], strict=True))
    errors = forward(layers, inputs)[-1] - targets
    print("rms of ln Ne, ln Ti/Tn, ln Te/Ti and the molecular and light shares")
    for low_km, high_km in ((80, 150), (150, 260), (260, 500), (500, 2001)):
        within = (inputs[:, 0] > np.log((low_km - 1) / 350)) & (inputs[:, 0] < np.log((high_km - 1) / 350))
        print(f"{low_km} to {high_km} km:", np.sqrt(np.mean(errors[within] ** 2, axis=0)).round(3))
    blocks = ["\n".join(" ".join(f"{value:.4f}" for value in unit) for unit in layer.T) for layer in layers]
    header = "# Written by scripts/fit_iri.py from IRI-2020 (Bilitza et al. 2022). A unit a line: weights, then bias.\n"
    (Path(__file__).resolve().parents[1] / "src/isr/background/iri.txt").write_text(header + "\n\n".join(blocks) + "\n")


if __name__ == "__main__":
    main()
