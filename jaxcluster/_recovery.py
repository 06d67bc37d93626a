"""Training of the small network behind `completeness.Learned`. It is all NumPy, in float64, and deterministic.

The log odds of recovery are linear in the inputs, plus one layer of tanh units. A Gaussian prior shrinks the units
away, towards plain logistic regression, and its strength is chosen on rows that were held out.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit

_UNITS = 12
_PENALTIES = (30.0, 3.0, 0.3, 0.03)  # inverse variances of the prior on the units' weights
_WEAK_PENALTY = 1e-3  # on the linear part, only to keep a perfectly sharp edge finite
_HELD_OUT = 0.25
_MOST_ROWS_TO_CHOOSE = 20_000
_ROWS_AT_ONCE = 8192
_MOST_STEPS = 60
_CONVERGED = 0.02  # a gain in log posterior too small to matter

Inputs = Float[np.ndarray, "objects inputs"]
Outcomes = Bool[np.ndarray, " objects"]


class Network(NamedTuple):
    """With x the inputs followed by a 1, the log odds are x @ linear + tanh(x @ hidden) @ output."""

    linear: Float[np.ndarray, " inputs+1"]
    hidden: Float[np.ndarray, "inputs+1 units"]
    output: Float[np.ndarray, " units"]

    def flat(self) -> np.ndarray:
        return np.concatenate([part.ravel() for part in self])

    def moved(self, step: np.ndarray) -> "Network":
        """The network after a step in its `flat` parameters."""
        linear, hidden, output = np.split(self.flat() + step, np.cumsum([self.linear.size, self.hidden.size]))
        return Network(linear, hidden.reshape(self.hidden.shape), output)


def deciding_band(mag: Inputs, recovered: Outcomes) -> tuple[int, float]:
    """The band in which a plain cut best tells the recovered objects from the lost, and that cut's magnitude."""
    share = recovered.mean()
    order = np.argsort(mag, axis=0, kind="stable")
    excess = np.cumsum(recovered[order] - share, axis=0)  # of recovered objects, brighter than each cut
    rank, band = np.unravel_index(excess.argmax(), excess.shape)
    return int(band), float(mag[order[rank, band], band])


def train(inputs: Inputs, recovered: Outcomes) -> Network:
    """The most probable network. The inputs are in magnitudes, and about 0 where the completeness falls."""
    rng = np.random.default_rng(0)
    rows = np.lexsort((recovered, *inputs.T))  # so that the table's order doesn't matter
    rows = rng.permutation(rows)
    x = np.column_stack([inputs, np.ones(len(inputs))])[rows]
    y = recovered[rows]

    used = min(len(y), _MOST_ROWS_TO_CHOOSE)
    split = int(used * (1 - _HELD_OUT))
    start = Network(np.zeros(x.shape[1]), rng.normal(0, 0.5, (x.shape[1], _UNITS)), rng.normal(0, 0.1, _UNITS))
    trials = [_fit(start, x[:split], y[:split], penalty) for penalty in _PENALTIES]
    best = int(np.argmin([_deviance(network, x[split:], y[split:]) for network in trials]))
    return _fit(trials[best], x, y, _PENALTIES[best])


def _deviance(network: Network, x: np.ndarray, y: Outcomes) -> float:
    """Minus the log likelihood."""
    log_odds = x @ network.linear + np.tanh(x @ network.hidden) @ network.output
    return float(np.logaddexp(0.0, np.where(y, -log_odds, log_odds)).sum())


def _slope_and_curvature(network: Network, x: np.ndarray, y: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of `_deviance`, and its Gauss-Newton Hessian."""
    size = network.flat().size
    slope = np.zeros(size)
    curvature = np.zeros((size, size))
    for start in range(0, len(y), _ROWS_AT_ONCE):
        part = x[start : start + _ROWS_AT_ONCE]
        units = np.tanh(part @ network.hidden)
        chance = expit(part @ network.linear + units @ network.output)
        by_hidden = part[:, :, None] * ((1 - units**2) * network.output)[:, None, :]
        jacobian = np.hstack([part, by_hidden.reshape(len(part), -1), units])
        slope += (chance - y[start : start + _ROWS_AT_ONCE]) @ jacobian
        jacobian *= np.sqrt(chance * (1 - chance))[:, None]
        curvature += jacobian.T @ jacobian
    return slope, curvature


def _fit(network: Network, x: np.ndarray, y: Outcomes, penalty: float) -> Network:
    """Levenberg-Marquardt steps, until they gain nothing or `_MOST_STEPS` are taken. None makes the fit worse."""
    precision = np.full(network.flat().size, penalty)
    precision[: network.linear.size] = _WEAK_PENALTY

    def loss(candidate: Network) -> float:
        return _deviance(candidate, x, y) + precision @ candidate.flat() ** 2 / 2

    damping = 1.0
    current = loss(network)
    for _ in range(_MOST_STEPS):
        slope, curvature = _slope_and_curvature(network, x, y)
        slope += precision * network.flat()
        dampings = damping * 4.0 ** np.arange(-1, 12)  # less than last time, then ever more until a step gains
        for damping in dampings:
            trial = network.moved(-np.linalg.solve(curvature + np.diag(precision + damping), slope))
            if (gain := current - loss(trial)) > 0:
                network = trial
                current -= gain
                break
        if gain < _CONVERGED:
            break
    return network
