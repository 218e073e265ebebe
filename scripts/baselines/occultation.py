"""The four-layer 1D-Var of an ionPrf file, by direct quadrature and scipy's bounded least squares.

Heights are in km, densities in 1e12 m^-3 and bending in microradians.
"""

from typing import IO

import numpy as np
from scipy.io import netcdf_file
from scipy.optimize import least_squares

from . import Array

EARTH_KM = 6371.0
URAD_PER_DENSITY = 1e18 * 40.3 * (1227.60e6**-2 - 1575.42e6**-2)
ERROR_URAD = 2.0
BACKGROUND = np.array([[2, 300, 50, 0.15], [0.5, 205, 30, 0.05], [0.05, 110, 20, 0.05], [0.3, 500, 250, 0.5]])
BACKGROUND_SD = np.array([0.5, 100, 20, 0.05])
LOWER, UPPER = np.array([1e-5, 60, 2, 2e-3]), np.array([20, 1000, 600, 2])
_x, _w = np.polynomial.legendre.leggauss(10)
NODES, WEIGHTS = (_x + 1) / 2, _w / 2


def topside(t: Array, k: Array) -> tuple[Array, Array]:
    """Density and its slope by t, at t >= 0 scale heights above the peak (eq. 20)."""
    growth = 1 + k * t
    u = np.log(growth) / k
    e = np.exp(-u)
    density = np.exp(0.5 * (1 - (1 + k) * u - e))
    return density, density * (e - 1 - k) / (2 * growth)


def bottomside(t: Array) -> tuple[Array, Array]:
    """The same at t <= 0 (eq. 23)."""
    u = np.clip(t, -20, 0)
    e = np.exp(-u)
    density = np.exp(0.5 * (1 - u - e))
    return density, density * (e - 1) / 2


def unit_bending(shapes: Array, impact_km: Array, orbit_km: float) -> Array:
    """Bending below the orbit by layers of unit density; a row of `shapes` is hm, Hm, k."""
    peak, scale, k = shapes.T[:, :, None, None]
    tangent = impact_km[None, :, None]
    radius = EARTH_KM + tangent
    split = np.minimum(peak, orbit_km)
    total = np.zeros((len(shapes), len(impact_km)))
    for low, high, above in ((np.minimum(peak - 3.5 * scale, split), split, False), (split, orbit_km, True)):
        # The square root of the height over the tangent point removes the singularity there.
        first, last = np.sqrt(np.maximum(low - tangent, 0)), np.sqrt(np.maximum(high - tangent, 0))
        rise = (first + (last - first) * NODES) ** 2
        t = (tangent + rise - peak) / scale
        slope = (topside(np.maximum(t, 0), k) if above else bottomside(t))[1]
        total += (slope / np.sqrt(2 * radius + rise)) @ WEIGHTS * (4 * radius * (last - first) / scale)[..., 0]
    t = (orbit_km - peak) / scale
    at_orbit = np.where(t > 0, topside(np.maximum(t, 0), k)[0], bottomside(t)[0])
    total -= (2 * at_orbit * radius / np.sqrt((EARTH_KM + orbit_km) ** 2 - radius**2))[..., 0]
    return URAD_PER_DENSITY * total


def first_guess(impact_km: Array, bending: Array, orbit_km: float) -> Array:
    shapes = np.array([[peak, scale, 0.15] for peak in range(200, 501, 20) for scale in (30, 55)])
    units = unit_bending(shapes, impact_km, orbit_km)
    densities = np.clip(units @ bending / np.sum(units**2, axis=1), 0.01, 10)
    best = np.argmin(np.sum((densities[:, None] * units - bending) ** 2, axis=1))
    layers = BACKGROUND.copy()
    layers[:, 0] *= densities[best] / 4
    layers[0] = [densities[best], *shapes[best]]
    layers[1, 1] = max(shapes[best, 0] - 95, 150)
    return layers


def retrieve(file: IO[bytes]) -> Array:
    """The fitted layers, a row each."""
    with netcdf_file(file, mmap=False) as data:
        heights, tec = (data.variables[name][:].astype(float) for name in ("MSL_alt", "TEC_cal"))
        orbit_km = float(data.edorbalt)
    window = (heights >= 175) & (heights <= orbit_km - 10)
    heights, tec = heights[window], tec[window]
    impact_km = (heights[1:] + heights[:-1]) / 2
    bending = 10 * URAD_PER_DENSITY * np.diff(tec) / np.diff(heights)

    def layers_of(z: Array) -> Array:
        return np.asarray(BACKGROUND + z.reshape(4, 4) * BACKGROUND_SD)

    def scaled(layers: Array) -> Array:
        return np.asarray((layers - BACKGROUND) / BACKGROUND_SD).ravel()

    def residual(z: Array) -> Array:
        layers = layers_of(z)
        model = layers[:, 0] @ unit_bending(layers[:, 1:], impact_km, orbit_km)
        return np.concatenate([(model - bending) / ERROR_URAD, z])

    def jacobian(z: Array) -> Array:
        layers, steps = layers_of(z), 1e-5 * BACKGROUND_SD
        shapes = (layers[:, None, :] + np.diag(steps))[:, :, 1:].reshape(16, 3)
        columns = unit_bending(shapes, impact_km, orbit_km).reshape(4, 4, -1)
        columns[:, 1:] = (columns[:, 1:] - columns[:, :1]) * layers[:, :1, None] / steps[1:, None]
        return np.vstack([(columns * BACKGROUND_SD[:, None]).reshape(16, -1).T / ERROR_URAD, np.eye(16)])

    start = scaled(first_guess(impact_km, bending, orbit_km))
    bounds = (scaled(LOWER), scaled(UPPER))
    return layers_of(least_squares(residual, start, jacobian, bounds, ftol=1e-5, xtol=1e-6, max_nfev=150).x)
