"""What a fit of a star formation history is of: bursts or a histogram, and what is fitted beside them."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcluster._core import modes
from jaxcluster._core.draws import Values
from jaxcluster._core.driver import with_settings, with_warnings
from jaxcluster._core.parameters import FRACTION, Coverage, Parameter, Priors, elements
from jaxcluster._core.problem import Problem
from jaxcluster._util import as_float, positive_int
from jaxcluster.inference import Fit, Mixture, diagnostics, mixtures
from jaxcluster.inference.priors import Restricted, as_priors, describe, is_free, require_prior
from jaxcluster.sfh import checks, draws
from jaxcluster.sfh._kernels.padding import padded
from jaxcluster.sfh.bins import coarse_edges, spread_over
from jaxcluster.sfh.history import SHAPES, Bursts, Histogram, burst_shares, check_shape
from jaxcluster.sfh.likelihood import VARIABLES, Likelihood, Model

_LEAST_WIDTH = 1e6  # years
_MOST_BURSTS = 10_000
_UNTEMPERED = 300  # stars that one walker copes with
_HISTOGRAM_STARTS = 4  # few, since the likelihood has one maximum
# Those for which a likelihood may have a range, with their labels and units.
_RANGED = {
    "distance_modulus": ("$(m - M)_0$ (mag)", "mag"),
    "a_v": ("$A_V$ (mag)", "mag"),
    "completeness_shift": ("Shift of the completeness (mag)", "mag"),
    "r_v": ("$R_V$", ""),
}
_DERIVED_LABELS = {
    "n_bursts": "Number of bursts",
    "log_mass": r"$\log_{10}$(mass / M$_\odot$)",
    "median_age": "Median age (yr)",
}
_MIXTURE_NAMES = {"count": "n_bursts", "kind": "shape", "location": "time", "scale": "width"}
_NOT_SCALARS = ("time", "width", "weight", "modes")


def parameters(like: Likelihood) -> list[Parameter]:
    """All that can be fitted beside the history."""
    declared = [_over_range(name, axis, *_RANGED[name]) for name, axis in like._table.axes.items()]
    declared.append(Parameter("outlier_fraction", dist.Beta(1.0, 20.0), "Outlier fraction", limits=FRACTION))
    if like._field is not None:
        declared.append(Parameter("field_fraction", dist.Uniform(0.0, 1.0), "Field fraction", limits=FRACTION))
    return declared


def _over_range(name: str, axis: Array, label: str, unit: str) -> Parameter:
    """By default it is uniform over the likelihood's range."""
    low, high = map(float, np.asarray(axis)[[0, -1]])
    return Parameter(name, dist.Uniform(low, high), label, unit, (low, high), Coverage("its range", low, high))


def checked_priors(like: Likelihood, given: Mapping[str, Any] | None, history: Iterable[Parameter] = ()) -> Priors:
    """The priors of `parameters`, of the modes, and of the parameters of a history."""
    given = as_priors(given)
    for name in given:
        if name in _RANGED and name not in like._table.axes:
            example = "(2.5, 4.0)" if name == "r_v" else "(0.1, 0.5)"
            raise ValueError(f"To fit {name}, build the Likelihood with a range for it, such as {name}={example}.")
    declared = [*parameters(like), *history]
    if each := _mode_priors(like, given.pop("modes", None)):
        return Priors([*declared, modes.MODES], given | {"modes": each}, listed=["modes"])
    return Priors(declared, given)


def _mode_priors(like: Likelihood, given: Any) -> list[Any]:
    """One for each mode, or none if the likelihood's own table serves."""
    if given is None:
        return [] if like._modes is None else [modes.MODES.default] * len(like._modes.names)
    tables = like._mode_tables()
    each = elements("modes", given, len(tables.names))
    for name, prior, limits in zip(tables.names, each, tables.limits.T, strict=True):
        require_prior("modes", prior)
        _over_range(f"the mode {name}", limits, "", "").check(prior)
    return [] if tables.centred and not any(is_free(prior) or prior != 0 for prior in each) else each


def others_free(like: Likelihood, priors: Priors) -> dict[str, dist.Distribution]:
    """The priors of what is fitted beside the history, each of one number and with finite limits."""
    free = {name: priors.cut(name) for name in priors if name not in _NOT_SCALARS and priors.is_free(name)}
    for k, prior in enumerate(priors.stated.get("modes", [])):
        if is_free(prior):
            free[_mode(k)] = Restricted(prior, *like._mode_tables().limits[:, k])
    return free


def _mode(number: int) -> str:
    """Its name while it is sampled."""
    return f"mode_{number}"


def gathered(priors: Priors, free: Values) -> Values:
    """The fixed values, and those of `others_free`, whose modes become one array along the last axis."""
    values = priors.fixed | free
    if "modes" in priors:
        each = [values.pop(_mode(k), prior) for k, prior in enumerate(priors["modes"])]
        values["modes"] = jnp.stack(jnp.broadcast_arrays(*each), axis=-1)
    return values


def fractions(values: Values) -> tuple[Any, Any]:
    """Of field stars and of outliers."""
    return values.get("field_fraction", 0.0), values["outlier_fraction"]


class HistoryProblem(Problem):
    """What fits of bursts and of histograms share.

    Attributes:
        age_edges: The likelihood's, in years.
    """

    method: ClassVar[str] = "sfh"
    objects: ClassVar[str] = "stars"
    age_edges: Float[Array, " bins+1"]

    def log_prob(self, like: Likelihood, values: Values) -> Array:
        others = {name: values[name] for name in (*VARIABLES, "outlier_fraction", "field_fraction") if name in values}
        return like.log_prob(self.model(values), **others)

    def record(self) -> dict[str, Any]:
        return {"age_edges": describe(self.age_edges), "labels": dict(self.priors.labels) | _DERIVED_LABELS}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Any:
        settings = fit.settings
        age_edges = as_float(np.array(settings["age_edges"]))
        if settings["history"] == "bursts":
            return BurstsProblem(priors, age_edges, tuple(settings["shapes"]), settings["max_bursts"], 1)
        return HistogramProblem.over(priors, age_edges, np.array(settings["edges"]))

    def finish(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Fit:
        names = like._mode_tables().names if "modes" in self.priors else ()
        fit = with_settings(fit, likelihood=like._record.value, **modes.recorded(names, fit.settings["labels"]))
        return draws.completed(key, like, fit)

    def checks(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Iterator[str]:
        if "log_mass" in fit.samples:  # or the fit was interrupted before it was finished
            yield from checks.check_fit(like, fit)


class BurstsProblem(HistoryProblem):
    """An unknown number of bursts, which are sampled by reversible jump.

    Attributes:
        shapes: Those that the bursts may have. All bursts of a draw have the same.
        max_bursts: The most that there may be.
        temperatures: Walkers in each chain.
    """

    shapes: tuple[str, ...] = eqx.field(static=True)
    max_bursts: int = eqx.field(static=True)
    temperatures: int = eqx.field(static=True)

    @classmethod
    def pose(
        cls,
        like: Likelihood,
        max_bursts: int = 10,
        shapes: str | Iterable[str] = "gaussian",
        priors: Mapping[str, Any] | None = None,
        temperatures: int | None = None,
    ) -> Self:
        """From the arguments of `fit`, which are checked."""
        names = tuple(dict.fromkeys([shapes] if isinstance(shapes, str) else shapes))
        for name in names or ("",):
            check_shape(name)
        span = float(np.ptp(np.asarray(like.age_edges)))
        history = [
            _over_range("time", like.age_edges, "Time (yr)", "yr"),
            Parameter("width", dist.LogUniform(min(_LEAST_WIDTH, span / 10), span), "Width (yr)", "yr"),
        ]
        checked = checked_priors(like, priors, history)
        if fixed := [name for name in ("time", "width") if not checked.is_free(name)]:
            raise TypeError(f"The prior on {fixed[0]} must be a NumPyro distribution, since every burst has its own.")
        if temperatures is None:
            temperatures = 1 + max(0, math.ceil(math.log2(like._stars / _UNTEMPERED)))
        max_bursts = positive_int("max_bursts", max_bursts, most=_MOST_BURSTS)
        return cls(checked, like.age_edges, names, max_bursts, positive_int("temperatures", temperatures))

    def model(self, values: Values) -> Bursts:
        used = slice(values["n_bursts"])
        mass = values["weight"][used] * 10 ** values.get("log_mass", 0.0)
        return Bursts(values["time"][used], values["width"][used], mass, self.shapes[values["shape"]])

    def record(self) -> dict[str, Any]:
        return super().record() | {"history": "bursts", "shapes": list(self.shapes), "max_bursts": self.max_bursts}

    def best_row(self, fit: Fit) -> int:
        """Among the draws with the most probable number and shape, since densities of others don't compare."""
        rows = draws.likeliest_rows(fit)
        return int(rows[fit.sample_stats["lp"].ravel()[rows].argmax()])

    def sample(self, key: PRNGKeyArray, like: Likelihood, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        like = padded(like)
        extras = others_free(like, self.priors)
        # The partial CMDs are interpolated only when one of these moves.
        slow = () if prior_only else tuple(name for name in like._table.axes if name in extras)
        args = (like, self) if slow or prior_only else (like, self, *_partial_cmds({}, like, self))
        mixture = mixtures.pose(
            _no_data if prior_only else _log_likelihood,
            args,
            self.priors.sampled("time"),  # type: ignore[arg-type]
            self.priors["width"],
            self.max_bursts,
            [SHAPES[name] for name in self.shapes],
            extras,
            self.temperatures,
            slow=slow,
            prepare=_partial_cmds,
        )
        fit = mixtures.sample_mixture(key, mixture, **options)
        samples = {_MIXTURE_NAMES.get(name, name): x for name, x in fit.samples.items()}
        if "modes" in self.priors and self.priors.is_free("modes"):
            each = {name: samples.pop(name) for name in extras if name not in self.priors}
            samples["modes"] = np.asarray(gathered(self.priors, each)["modes"])
        return dataclasses.replace(fit, samples=samples)

    def finish(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Fit:
        fit = super().finish(key, like, fit)
        return with_warnings(fit, *diagnostics.chains(fit, "Raise thin and warmup."))

    def checks(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Iterator[str]:
        yield from mixtures.pile_up(fit.samples["n_bursts"], self.max_bursts, "bursts")
        yield from super().checks(key, like, fit)


def _no_data(*_: Any) -> float:
    return 0.0


def _partial_cmds(values: Values, like: Likelihood, problem: BurstsProblem) -> tuple[Model]:
    return (like._unmoved(problem.priors.fixed | values, with_sides="modes" in problem.priors),)


def _log_likelihood(mixture: Mixture, values: Values, like: Likelihood, problem: BurstsProblem, model: Model) -> Array:
    numbers = [list(SHAPES).index(name) for name in problem.shapes]
    shape = numbers[0] if len(numbers) == 1 else jnp.array(numbers)[mixture.kind]
    each = burst_shares(shape, mixture.location, mixture.scale, like.age_edges)
    mass = jnp.sum(mixture.weight[:, None] * each, axis=0)
    values = gathered(problem.priors, values)
    if "modes" in values:
        model = like._moved(model, values["modes"])
    return like._terms(model, mass, *fractions(values)).sum()


class HistogramProblem(HistoryProblem):
    """The share of the mass that formed in each of some wide bins of age.

    Attributes:
        edges: Of those bins, in years.
        spread: The share of each one's mass in each of the likelihood's bins.
    """

    has_quick_route: ClassVar[bool] = True
    edges: Float[np.ndarray, " coarse+1"]
    spread: Float[Array, "coarse bins"]

    @classmethod
    def over(cls, priors: Priors, age_edges: Array, edges: np.ndarray) -> Self:
        """With these edges, in years."""
        return cls(priors, age_edges, edges, as_float(spread_over(edges, np.asarray(age_edges, dtype=float))))

    @classmethod
    def pose(cls, like: Likelihood, bins: ArrayLike = 0.1, priors: Mapping[str, Any] | None = None) -> Self:
        """From the arguments of `fit_histogram`, which are checked."""
        edges = coarse_edges(like.age_edges, bins)
        if len(edges) < 3:
            raise ValueError("A histogram of one bin has no shape to fit. Use smaller bins.")
        weight = Parameter("weight", dist.Dirichlet(np.ones(len(edges) - 1)), "Share of the mass", limits=FRACTION)
        checked = checked_priors(like, priors, [weight])
        if not checked.is_free("weight"):
            raise TypeError("The prior on weight must be a NumPyro distribution on the simplex.")
        return cls.over(checked, like.age_edges, edges)

    def model(self, values: Values) -> Histogram:
        mass = values["weight"] * 10 ** values.get("log_mass", 0.0)
        return Histogram(self.edges, mass / np.diff(self.edges))

    def record(self) -> dict[str, Any]:
        return super().record() | {"history": "histogram", "edges": describe(self.edges)}

    def draw(self, like: Likelihood) -> Values:
        weight = self.priors.draw("weight")
        # Sampled under other names, since the checks judge these by the likelihood's range and not by their priors'.
        priors = others_free(like, self.priors)
        free = {name: as_float(numpyro.sample(f"_{name}", prior)) for name, prior in priors.items()}
        values = gathered(self.priors, free)
        for name in filter(self.priors.is_free, values):
            numpyro.deterministic(name, values[name])
        return values | {"weight": weight}

    def observe(self, like: Likelihood, values: Values) -> None:
        # Hidden, since `finish` adds the terms of each star.
        numpyro.factor("_stars", histogram_terms(like, self.spread, values).sum())

    def sample(self, key: PRNGKeyArray, like: Likelihood, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        return super().sample(key, padded(like), prior_only, {"starts": _HISTOGRAM_STARTS, **options})


def histogram_terms(like: Likelihood, spread: Array, values: Values) -> Array:
    """The log-likelihood's terms, up to constants, for each bin's `weight` in any unit."""
    mass = jnp.sum(values["weight"][:, None] * spread, axis=0)
    return like._terms(like._model(values), mass / mass.sum(), *fractions(values))
