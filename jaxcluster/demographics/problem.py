"""What a fit of a `Likelihood` is of: a population, its dust, outliers and perhaps the completeness."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxcluster._core.draws import Values, terms_at
from jaxcluster._core.driver import with_settings
from jaxcluster._core.parameters import FRACTION, NOT_NEGATIVE, Parameter, Priors
from jaxcluster._core.problem import Problem
from jaxcluster._core.records import WrongFit, recall
from jaxcluster._units import in_unit
from jaxcluster._util import as_float
from jaxcluster.completeness import Completeness, Sigmoid
from jaxcluster.demographics import checks
from jaxcluster.demographics._kernels.observe import Draw
from jaxcluster.demographics._kernels.padding import PaddedLikelihood
from jaxcluster.demographics.family import Disruption, Family, count_parameter
from jaxcluster.demographics.library import require_within
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassIndependent, Population
from jaxcluster.distributions import PiecewiseLinear
from jaxcluster.inference import Fit
from jaxcluster.inference.priors import as_priors, describe, draw

_SIGMOID = ("completeness_half", "completeness_width")
# From knot to knot the log of the dust's density takes a random step, whose mean and variance grow with their distance.
_DUST_FALL = 1.0  # for each magnitude
_DUST_VARIANCE = 2.0


def parameters(like: Likelihood, knots: Array | None) -> list[Parameter]:
    """All that is fitted beside the population's own parameters. `knots` are those of the dust's distribution."""
    declared = []
    if mags := [np.asarray(field.axis.mag) for field in like._prepared if field.axis is not None]:
        # From 1 mag above the median cluster to 2 mag past the faintest, where it no longer matters.
        brightest = as_float(np.squeeze([np.median(mag) - 1 for mag in mags]))
        faintest = as_float(np.squeeze([mag.max() + 2 for mag in mags]))
        width = dist.Uniform(jnp.full(brightest.shape, 0.05), 1.0)
        declared.append(Parameter("completeness_half", dist.Uniform(brightest, faintest), unit="mag"))
        declared.append(Parameter("completeness_width", width, unit="mag", limits=NOT_NEGATIVE))
    declared.append(Parameter("outlier_fraction", 0.0, "Outlier fraction", limits=FRACTION))
    declared.append(count_parameter())
    if knots is not None:  # its default is no one distribution, but the random walk of `_dust_density`
        declared.append(Parameter("a_v_density", np.full(knots.size, np.nan), limits=NOT_NEGATIVE, optional=True))
    return declared


class PopulationProblem(Problem):
    """A population, seen through a library and a completeness that are exact.

    Attributes:
        family: The kind of population.
        extinction: Knots in A_V at which the dust's density is fitted, a distribution that is held fixed, or None
            for a library with one extinction.
    """

    method: ClassVar[str] = "demographics"
    objects: ClassVar[str] = "clusters"
    has_quick_route: ClassVar[bool] = True
    family: Family
    extinction: Array | dist.Distribution | None

    @classmethod
    def pose(
        cls,
        like: Likelihood,
        model: Disruption = MassIndependent,
        priors: Mapping[str, Any] | None = None,
        extinction: ArrayLike | dist.Distribution | None = None,
    ) -> Self:
        """From the arguments of `fit`, which are checked."""
        given = as_priors(priors)
        family = Family(model, like.ranges)
        dust = _checked_extinction(extinction, like.ranges["a_v"])
        knots = dust if isinstance(dust, Array) else None
        return cls(Priors([*family.parameters(like.ranges, given), *parameters(like, knots)], given), family, dust)

    def model(self, values: Values) -> Population:
        dust = self.extinction
        if isinstance(dust, Array):
            dust = PiecewiseLinear(dust, values["a_v_density"])
        return self.family.population(values, dust)

    def arguments(self, like: Likelihood | PaddedLikelihood, values: Values) -> Draw:
        """All that the likelihood takes."""
        return Draw(self.model(values), _fitted_completeness(like, values), values["outlier_fraction"])

    def log_prob(self, like: Likelihood | PaddedLikelihood, values: Values) -> Array:
        population, completeness, outliers = self.arguments(like, values)
        return like.log_prob(population, outlier_fraction=outliers, completeness=completeness)

    def draw(self, like: PaddedLikelihood) -> Values:
        values = self.family.draw(self.priors)
        for name in ("outlier_fraction", "log_n_expected", *_SIGMOID):
            if name in self.priors:
                values[name] = self.priors.draw(name)
        if isinstance(self.extinction, Array):
            density = _dust_density(self.extinction, self.priors)
            values["a_v_density"] = as_float(numpyro.deterministic("a_v_density", density))
        return values

    def observe(self, like: PaddedLikelihood, values: Values) -> None:
        super().observe(like, values)
        # Hidden, so that ArviZ finds one log-likelihood: that of each cluster.
        numpyro.factor("_count", like.log_prob_count(10 ** values["log_n_expected"]))

    def record(self) -> dict[str, Any]:
        extinction = None if self.extinction is None else describe(self.extinction)
        return {"model": self.family.model.__name__, "extinction": extinction}

    def originals(self) -> dict[str, Any]:
        return {"extinction": self.extinction}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Self:
        if fit.settings.get("survey"):
            raise WrongFit("This is the fit of a Survey. Give that, and not a Likelihood.")
        record = fit.settings["extinction"]
        if isinstance(record, dict):
            return cls(priors, Family.of(fit), recall(fit, "extinction", given.get("extinction")))
        return cls(priors, Family.of(fit), record and as_float(np.array(record)))

    def sample(self, key: PRNGKeyArray, like: Likelihood, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        padded = PaddedLikelihood(like)
        return with_settings(
            padded.trimmed_fit(super().sample(key, padded, prior_only, options)),
            bandwidth=list(like.bandwidth),
            library_ranges={name: list(limits) for name, limits in like.ranges.items()},
            unexplained=np.flatnonzero(~like.explained).tolist(),
        )

    def checks(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Iterator[str]:
        best = self.arguments(like, self.best_values(fit))
        terms = terms_at(fit, self.best_row(fit))
        yield from checks.incomplete_inputs(like)
        yield from checks.fast_path_error(like, best, terms)
        yield from checks.strays(like, best, terms)
        if isinstance(self.extinction, Array):
            yield from checks.dust_at_its_limit(fit, np.asarray(self.extinction))
        yield from checks.misfit(key, like, best)


def draws(like: Likelihood, fit: Any, count: int, extinction: dist.Distribution | None = None) -> list[Draw]:
    """Some draws that span a fit, of which the first is the most probable; or the one population that was given."""
    if not isinstance(fit, Fit):
        return [fit if isinstance(fit, Draw) else Draw(fit)]
    problem = PopulationProblem.of(fit, extinction=extinction)
    return [problem.arguments(like, values) for values in problem.some_values(fit, count)]


def _fitted_completeness(like: Likelihood | PaddedLikelihood, values: Values) -> list[Completeness | None] | None:
    """Each field's fitted function, if any field has one."""
    bands = [f.completeness.bands[0] if f.completeness and f.fit_completeness else None for f in like.fields]
    if not any(bands):
        return None
    pairs = zip(*(jnp.atleast_1d(values[name]) for name in _SIGMOID), strict=True)
    return [Sigmoid(band, *next(pairs), on="observed") if band else None for band in bands]


def _checked_extinction(
    given: ArrayLike | dist.Distribution | None, limits: tuple[float, float]
) -> Array | dist.Distribution | None:
    if isinstance(given, dist.Distribution):
        require_within("The extinction distribution", given, limits, "A_V")
        return given
    if given is None:
        low, high = limits
        if high - low < 0.01:  # a library with one extinction
            return None
        every_half = np.arange(np.ceil(2 * low + 0.2), 2 * high - 0.2) / 2
        return as_float([np.floor(100 * low) / 100, *every_half, np.ceil(100 * high) / 100])
    knots = np.asarray(in_unit(given, "mag", "extinction"), dtype=float)
    if knots.ndim != 1 or knots.size < 2 or not (np.diff(knots) > 0).all():
        raise ValueError("extinction must be a NumPyro distribution, or at least two increasing knots in A_V.")
    require_within("The range of the extinction knots", np.linspace(knots[0], knots[-1], 50), limits, "A_V")
    return as_float(knots)


def _dust_density(knots: Array, priors: Priors) -> Array:
    """Inside a NumPyro model: the density of A_V at each knot."""
    if "a_v_density" in priors:
        return PiecewiseLinear(knots, draw("_a_v_density", priors.sampled("a_v_density"))).density
    # Where clusters are too dusty to be seen, this carries the last measured density on downwards.
    widths = jnp.diff(knots)
    steps = draw("_dust_steps", dist.Normal(-_DUST_FALL * widths, jnp.sqrt(_DUST_VARIANCE * widths)).to_event(1))
    density = jax.nn.softmax(jnp.cumsum(jnp.append(0.0, steps)))
    return density / jnp.trapezoid(density, knots)
