"""Independent four-parameter fits of a lag-profile file's gates, by scipy's Faddeeva function and least squares."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy import constants
from scipy.optimize import least_squares
from scipy.special import wofz

from . import Array

ION_KG = np.array([30.5, 16.0]) * constants.atomic_mass
FREQUENCIES_HZ = 40e3 * np.sinh(np.linspace(-3, 3, 201)) / np.sinh(3)
UNITS = np.array([1e11, 1e3, 1.0, 100.0])
BOUNDS = ([1e-5, 1e-3, 0.01, -200], [1e3, 20, 100, 200])


@dataclass
class Gate:
    values: Array
    sd: Array
    weights: Array
    o_fraction: float
    collision_hz: float
    start: Array


class Radar:
    def __init__(self, path: Path) -> None:
        with netCDF4.Dataset(path) as file:
            self.bragg = 4 * np.pi * float(file.radar_frequency) / constants.c
            self.data = {name: np.ma.filled(file[name][:], np.nan).astype(float) for name in file.variables}
        phases = np.exp(2j * np.pi * np.outer(self.data["weight_lag"], FREQUENCIES_HZ))
        weights = self.data["lag_weights"] @ phases * np.gradient(FREQUENCIES_HZ)
        self.weights = np.vstack([weights.real, weights.imag])

    def averaged_gates(self, steps: int, periods: int) -> Iterator[Gate]:
        """The last beam's gates, each averaged over `steps`. The variances must not depend on time."""
        lags = np.concatenate([self.data["acf_re"], self.data["acf_im"]], axis=-1)[:, -1]
        variances = np.concatenate([self.data["var_re"], self.data["var_im"]], axis=-1)[-1] / steps
        names = ("model_ti", "model_o_fraction", "model_collision_frequency")
        for period in range(periods):
            means = lags[period * steps : (period + 1) * steps].mean(axis=0)
            for gate, (mean, variance) in enumerate(zip(means, variances, strict=True)):
                ti, o_fraction, collision_hz = (self.data[name][-1, gate] for name in names)
                used = np.isfinite(mean + variance)
                start = np.array([1e11, ti, 1.5, 0]) / UNITS
                yield Gate(mean[used], np.sqrt(variance[used]), self.weights[used], o_fraction, collision_hz, start)

    def response(
        self, omega: Array, density: float, kelvin: float, mass_kg: float, collision_hz: float
    ) -> tuple[NDArray[np.complex128], Array]:
        """One species' susceptibility and fluctuation spectrum."""
        thermal = self.bragg * np.sqrt(2 * constants.k * kelvin / mass_kg)
        free = np.sqrt(np.pi) / thermal * wofz((1j * collision_hz - omega) / thermal)
        gordeyev = free / (1 - collision_hz * free)
        debye = self.bragg**2 * constants.epsilon_0 * constants.k * kelvin / (density * constants.e**2)
        return (1 - 1j * omega * gordeyev) / debye, 2 * density * gordeyev.real

    def spectrum(self, state: Array, gate: Gate) -> Array:
        ne, ti, ratio, velocity = state
        omega = 2 * np.pi * FREQUENCIES_HZ + self.bragg * velocity
        electron_hz = 0.35714 * gate.collision_hz * np.sqrt(ratio * ION_KG[0] / constants.m_e)
        electrons, electron_noise = self.response(omega, ne, ti * ratio, constants.m_e, electron_hz)
        ions = [
            self.response(omega, ne * share, ti, mass_kg, gate.collision_hz * np.sqrt(ION_KG[0] / mass_kg))
            for share, mass_kg in zip((1 - gate.o_fraction, gate.o_fraction), ION_KG, strict=True)
            if share > 0
        ]
        screening, ion_noise = 1 + sum(ion[0] for ion in ions), sum(ion[1] for ion in ions)
        scattered = np.abs(electrons) ** 2 * ion_noise + np.abs(screening) ** 2 * electron_noise
        return np.asarray(scattered / np.abs(screening + electrons) ** 2)

    def fit(self, gate: Gate) -> Array:
        """Ne, Ti, Te/Ti and velocity."""

        def residual(scaled: Array) -> Array:
            return (gate.weights @ self.spectrum(scaled * UNITS, gate) - gate.values) / gate.sd

        return np.asarray(least_squares(residual, gate.start, bounds=BOUNDS, ftol=1e-4, xtol=1e-4, gtol=1e-4).x * UNITS)
