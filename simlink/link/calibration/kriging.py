"""Gaussian-process regression: a value between scattered, noisy measurements, and how far off it may be."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist


class Kriging:
    """A Matérn 3/2 process around a constant, plus a scatter of each point's own that no neighbour reveals.

    `parameters` are the logarithms of the process's standard deviation, the scatter's, and a length for each feature.
    """

    def __init__(self, features: np.ndarray, values: np.ndarray, errors: np.ndarray, parameters: np.ndarray) -> None:
        self._variance, self._scatter = np.exp(2 * parameters[:2])
        self._lengths = np.exp(parameters[2:])
        self._points = features / self._lengths
        self._centre = np.median(values)
        self._residuals = values - self._centre
        self._factor = cho_factor(self._covariance(features) + np.diag(self._scatter + errors**2), lower=True)
        self._weights = cho_solve(self._factor, self._residuals)

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation at `features[points, features]`."""
        covariance = self._covariance(features)
        explained = solve_triangular(self._factor[0], covariance.T, lower=True, check_finite=False)
        variance = self._variance - (explained**2).sum(axis=0) + self._scatter
        return self._centre + covariance @ self._weights, np.sqrt(variance)

    def surprise(self) -> tuple[float, np.ndarray]:
        """Minus the log-likelihood of the measurements, up to a constant, and its gradient in the parameters."""
        sensitivity = cho_solve(self._factor, np.eye(len(self._weights))) - np.outer(self._weights, self._weights)
        distance = np.sqrt(3) * cdist(self._points, self._points)
        decay = self._variance * sensitivity * np.exp(-distance)
        gradient = [(decay * (1 + distance)).sum(), self._scatter * np.trace(sensitivity)]
        gradient += [3 * (axis**2 @ decay.sum(axis=1) - axis @ decay @ axis) for axis in self._points.T]
        return self._residuals @ self._weights / 2 + np.log(np.diag(self._factor[0])).sum(), np.array(gradient)

    def _covariance(self, features: np.ndarray) -> np.ndarray:
        distance = np.sqrt(3) * cdist(features / self._lengths, self._points)
        return self._variance * (1 + distance) * np.exp(-distance)


def fit(features: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The likeliest parameters. A weak prior keeps those sensible that few measurements leave open."""
    size = np.hypot(values.std(), np.median(errors))
    start = np.log([size, size / 4, *(4 * features.std(axis=0) + 0.1)])

    def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        surprise, gradient = Kriging(features, values, errors, parameters).surprise()
        return surprise + ((parameters - start) ** 2).sum() / 2, gradient + parameters - start

    return minimize(objective, start, jac=True, bounds=np.add.outer(start, [-4, 4]), options={"ftol": 1e-4}).x
