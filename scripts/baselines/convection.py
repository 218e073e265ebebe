"""Lattice Kriging of one map with dense covariance matrices. Lengths are degrees in the polar plane."""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.optimize import minimize_scalar

from . import Array

# The paper's fixed hybrid: half width and spacing of each level.
LEVELS = ((60, 5), (40, 2))


def basis(points: Array, directions: Array | None = None) -> Array:
    """Wendland's function at the points, or minus its gradient along the directions."""
    blocks = []
    for half, spacing in LEVELS:
        node_x, node_y = np.meshgrid(*[np.arange(-half, half + 1, spacing)] * 2)
        radius = 2.5 * spacing
        dx, dy = (points[:, [0]] - node_x.ravel()) / radius, (points[:, [1]] - node_y.ravel()) / radius
        s = np.hypot(dx, dy)
        rest = np.maximum(1 - s, 0)
        if directions is None:
            blocks.append(rest**6 * (35 * s**2 + 18 * s + 3) / 3)
        else:
            blocks.append(56 / 3 * rest**5 * (1 + 5 * s) * (dx * directions[:, [0]] + dy * directions[:, [1]]) / radius)
    return np.asarray(np.hstack(blocks) / np.sqrt(len(LEVELS)), dtype=np.float64)


def prior_covariance() -> Array:
    blocks = []
    for half, spacing in LEVELS:
        side = 2 * half // spacing + 1
        line = 2.005 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)
        root = np.linalg.inv(np.kron(line, np.eye(side)) + np.kron(np.eye(side), line))
        blocks.append(root @ root.T)
    return np.asarray(block_diag(*blocks))


def krige(points: Array, directions: Array, values: Array, background: Array, sites: Array) -> tuple[Array, Array]:
    """The potential and its deviation at the sites, where the background is 1, with lambda by maximum likelihood."""
    prior, seen, count = prior_covariance(), basis(points, directions), len(values)
    signal = seen @ prior @ seen.T

    def fit(log_lambda: float) -> tuple[float, float, float, Array, tuple[Array, bool]]:
        factor = cho_factor(signal + np.exp(log_lambda) * np.eye(count))
        whitened = cho_solve(factor, background)
        scale = whitened @ values / (whitened @ background)
        weights = cho_solve(factor, values - scale * background)
        rho = weights @ (values - scale * background) / count
        return count * np.log(rho) / 2 + np.log(np.diag(factor[0])).sum(), scale, rho, weights, factor

    _, scale, rho, weights, factor = fit(minimize_scalar(lambda x: fit(x)[0], bounds=(-10, 10)).x)
    wanted = basis(sites)
    spread = wanted @ prior
    cross = seen @ spread.T
    gain = cho_solve(factor, cross)
    of_scale = (1 - background @ gain) ** 2 / (background @ cho_solve(factor, background))
    variance = np.sum(spread * wanted, axis=1) - np.sum(cross * gain, axis=0) + of_scale
    return scale + weights @ cross, np.sqrt(rho * variance)


def one_map() -> tuple[Array, Array]:
    """The cost depends only on the sizes: 555 vectors, the mean of a real day, and Heaviside's default output grid."""
    random = np.random.default_rng(0)
    points, sites = random.uniform(-30, 30, (555, 2)), random.uniform(-40, 40, (40 * 96, 2))
    return krige(points, random.normal(size=(555, 2)), random.normal(size=555), random.normal(size=555), sites)
