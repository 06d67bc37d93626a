"""The catalogue that a star formation history predicts."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcluster._core.driver import require_likelihood
from jaxcluster._resolved.predict import ErrorCurve, inputs_of, pooled, shares_of
from jaxcluster._util import Key, as_float, numpy_rng, positive_int
from jaxcluster.completeness import Completeness, Learned
from jaxcluster.inference import Fit
from jaxcluster.photometry import Photometry
from jaxcluster.sfh._kernels.errors import in_catalogue_columns
from jaxcluster.sfh.likelihood import Likelihood
from jaxcluster.sfh.problem import HistoryProblem
from jaxcluster.sfh.simulate import simulate

_SD_PER_MEDIAN = 1.4826  # of a Gaussian's absolute deviations
_OF_THE_STARS = ("feh", "helium", "imf", "binary_fraction", "a_v_scatter", "field")


class _Shifted(Completeness):
    """A completeness function that is moved fainter by `shift` magnitudes."""

    function: Completeness
    shift: Array

    def __call__(self, *mag: ArrayLike) -> Array:
        return self.function(*(x - self.shift for x in mag))


def predict(key: Key, like: Likelihood, fit: Fit, size: int | None = None, *, draws: int = 4) -> Photometry:
    """Stars drawn from a fit, and observed as the catalogue was.

    They have the catalogue's completeness, and Gaussian errors of its typical size at each magnitude. With a control
    field they include its fitted share. None is an outlier, and all are measured in every column.

    Args:
        key: A JAX random key, or a whole number.
        like: The likelihood that was fitted.
        fit: From `fit` or `fit_histogram`, new or loaded.
        size: How many stars. By default as many as the catalogue has.
        draws: Of the fit, which share the stars equally. With 1, all are the best draw's.

    Returns:
        A catalogue with the likelihood's columns, in random order.

    Example:
        ```python
        predicted = sfh.predict(0, like, fit, 10_000)
        plt.hist([phot.mag[:, 0], predicted.mag[:, 0]], density=True)
        ```
    """
    require_likelihood(like, Likelihood)
    rng = numpy_rng(key)
    inputs = inputs_of(like)
    problem = HistoryProblem.of(fit)
    size = len(inputs["photometry"]) if size is None else positive_int("size", size)
    chosen = problem.some_values(fit, min(positive_int("draws", draws), size))

    youngest, oldest = np.asarray(like.age_edges, dtype=float)[[0, -1]]
    setting = {name: inputs[name] for name in _OF_THE_STARS}
    setting |= {"min_age": youngest, "max_age": oldest, "bands": like.bands, "err": _errors(like, inputs)}
    recovery = _recovery(like, inputs)
    parts = []
    for fitted, stars in zip(chosen, shares_of(size, len(chosen)), strict=True):
        values = inputs | fitted  # a parameter without a range has its input's value
        members = max(rng.binomial(stars, 1 - float(fitted.get("field_fraction", 0.0))), 1)
        mock = simulate(
            int(rng.integers(2**32)),
            inputs["grid"],
            problem.model(fitted),
            members,
            distance_modulus=float(np.squeeze(values["distance_modulus"])),
            a_v=float(np.squeeze(values["a_v"])),
            r_v=None if values.get("r_v") is None else float(np.squeeze(values["r_v"])),
            modes=fitted.get("modes", _held_modes(inputs)),
            completeness=[*recovery, *_shifted(inputs["completeness"], np.squeeze(values["completeness_shift"]))],
            field_stars=stars - members,
            **setting,
        )
        parts.append(mock.photometry)
    return pooled(rng, parts)


def _held_modes(inputs: dict[str, Any]) -> np.ndarray | None:
    """Those of a fit that has none of its own."""
    limits = inputs.get("modes")
    return limits[0] if limits is not None and len(limits) == 1 else None


def _shifted(functions: list[Completeness], shift: np.ndarray) -> list[Completeness]:
    return [_Shifted(f.bands, f.on, f, as_float(shift)) if f.on == "true" else f for f in functions]


def _recovery(like: Likelihood, inputs: dict[str, Any]) -> list[Completeness]:
    """The completeness that any artificial stars show."""
    if inputs["artificial_stars"] is None:
        return []
    mag, residual = in_catalogue_columns(inputs["artificial_stars"], like.bands)
    recovered = ~np.isnan(residual).any(axis=1)
    return [] if recovered.mean() > 0.99 else [Learned.from_artificial(like.bands, mag, recovered)]


def _errors(like: Likelihood, inputs: dict[str, Any]) -> Any:
    """Those that the likelihood uses, as a function of true magnitudes."""
    if inputs["artificial_stars"] is None or like.kind == "l2":
        curve = ErrorCurve(like.bands, inputs["photometry"].mag, inputs["photometry"].err)
    else:
        mag, residual = in_catalogue_columns(inputs["artificial_stars"], like.bands)
        curve = ErrorCurve(like.bands, mag, _SD_PER_MEDIAN * np.abs(residual))
    return lambda true: np.hypot(curve(true), inputs["error_floor"])
