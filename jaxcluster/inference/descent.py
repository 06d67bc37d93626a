"""L-BFGS, and the curvature at its end, written so that many can run side by side.

Each is a generator. It yields the points that it needs, and is sent the potential and its gradient there. `together`
gathers the points of all of them into one batch.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float

Result = TypeVar("Result")
Slopes: TypeAlias = tuple[np.ndarray, np.ndarray]  # the potential at some points, and its gradient
Task: TypeAlias = Generator[np.ndarray, Slopes, Result]

_MOST_STEPS = 300
_MEMORY = 20  # steps from which the curvature is learned
_TRIALS = 10  # along one line
SETTLED = 0.01  # the fall in potential, over _PATIENCE steps, below which a descent has converged
_PATIENCE = 10
_ROUNDS = 8  # of polishing


class End(NamedTuple):
    """Of a descent. It has `converged` if it settled within the steps allowed.

    `shape` is the inverse Hessian near it, if that is known.
    """

    position: Float[np.ndarray, " dimensions"]
    potential: float
    converged: bool
    shape: np.ndarray | None = None


def together(
    slopes: Callable[[np.ndarray], Slopes], tasks: Iterable[Task[Result]], on_end: Callable[[], Any] = lambda: None
) -> list[Result]:
    """The result of each task."""
    running = dict(enumerate(tasks))
    answers: dict[int, Any] = dict.fromkeys(running)
    results = {}
    while True:
        requests = {}
        for number, answer in answers.items():
            try:
                requests[number] = running[number].send(answer)
            except StopIteration as end:
                results[number] = end.value
                on_end()
        if not requests:
            return [results[number] for number in running]
        ends = np.cumsum([len(points) for points in requests.values()])[:-1]
        values, gradients = (np.split(x, ends) for x in slopes(np.concatenate(list(requests.values()))))
        answers = dict(zip(requests, zip(values, gradients, strict=True), strict=True))


def descend(z: np.ndarray, scale: np.ndarray, settled: float = SETTLED) -> Task[End]:
    """L-BFGS from one start, in coordinates whose unit vectors are the columns of `scale`."""
    (value,), (gradient,) = yield z[None]
    memory: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    history = [value]
    for _ in range(_MOST_STEPS):
        move = -_newton_step(gradient @ scale, memory)
        move /= max(1.0, np.abs(scale @ move).max() / 2)  # a long step would saturate a bounded parameter
        for _ in range(_TRIALS if gradient @ scale @ move < 0 else 0):
            step = scale @ move
            (trial,), (trial_gradient,) = yield (z + step)[None]
            if trial < value + 1e-4 * gradient @ step:
                if move @ (change := (trial_gradient - gradient) @ scale) > 0:
                    memory.append((move, change))
                z, value, gradient = z + step, trial, trial_gradient
                break
            move = 0.3 * move
        else:
            if not memory:  # not even the gradient leads down
                return End(z, value, True)
            memory.clear()
        history.append(value)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - value < settled:
            return End(z, value, True)
    return End(z, value, False)


def _newton_step(gradient: np.ndarray, memory: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The inverse Hessian times the gradient, from earlier moves and the changes of gradient that they made."""
    if not memory:
        return gradient / max(1.0, float(np.linalg.norm(gradient)))
    step = gradient
    shares = []
    for move, change in reversed(memory):
        shares.append(move @ step / (move @ change))
        step = step - shares[-1] * change
    move, change = memory[-1]
    step = step * (move @ change) / (change @ change)
    for (move, change), share in zip(memory, reversed(shares), strict=True):
        step = step + (share - change @ step / (move @ change)) * move
    return step


def covariance(z: np.ndarray, guess: np.ndarray | None = None, passes: int = 4) -> Task[np.ndarray]:
    """The inverse Hessian, from gradients about one standard deviation apart.

    Differences that wide see the curvature that kinks add, which automatic differentiation misses. Each pass finds
    that distance better. Given a `guess` at the result, one is enough.
    """
    axes = 0.05 * np.eye(z.size) if guess is None else np.linalg.cholesky(guess)
    for _ in range(passes if guess is None else 1):
        values, gradients = yield np.vstack([z + axes.T, z - axes.T])
        if not (inside := np.isfinite(values).reshape(2, -1).all(axis=0)).all():
            axes = axes * np.where(inside, 1.0, 0.1)
            continue
        ahead, behind = np.split(gradients, 2)
        hessian = (ahead - behind) @ axes / 2  # in the units of `axes`
        curvatures, vectors = np.linalg.eigh(hessian + hessian.T)
        axes = axes @ vectors / np.sqrt(np.maximum(np.abs(curvatures) / 2, 1 / 30**2))
    return axes @ axes.T


def polish(z: np.ndarray, shape: np.ndarray | None = None, settled: float = SETTLED) -> Task[End]:
    """Descend again and again, scaled by the local curvature, since L-BFGS alone stalls in a narrow, kinked valley.

    `shape` is any guess at the inverse Hessian.
    """
    (value,), _ = yield z[None]
    for _ in range(_ROUNDS if np.isfinite(value) else 0):
        shape = yield from covariance(z, shape, passes=2)
        end = yield from descend(z, np.linalg.cholesky(shape), settled)
        if value - end.potential < 50 * settled:
            return end._replace(shape=shape)
        z, value = end.position, end.potential
    return End(z, value, False)
