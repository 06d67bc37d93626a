"""The default priors (after Krumholz et al. 2019, section 3.3), and the NumPyro model that uses them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike

from jaxcluster._util import as_float
from jaxcluster.completeness import Completeness, Sigmoid
from jaxcluster.demographics.flexible import Flexible, Surface
from jaxcluster.demographics.library import require_within
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassDependent, MassIndependent
from jaxcluster.distributions import PiecewiseLinear
from jaxcluster.inference.priors import Prior, describe, draw, merge

Disruption = type[MassIndependent] | type[MassDependent] | type[Flexible]

MODELS: dict[Any, tuple[str, ...]] = {
    MassIndependent: ("alpha_m", "log_m_break", "alpha_t", "log_t_mid"),
    MassDependent: ("alpha_m", "log_m_break", "gamma", "log_t_min"),
    Flexible: ("alpha_m", "alpha_t", "curvature"),
}
LABELS = {
    "alpha_m": r"$\alpha_M$",
    "log_m_break": r"$\log_{10}(M_\mathrm{break} / M_\odot)$",
    "alpha_t": r"$\alpha_T$",
    "log_t_mid": r"$\log_{10}(T_\mathrm{mid} / \mathrm{yr})$",
    "gamma": r"$\gamma$",
    "log_t_min": r"$\log_{10}(T_\mathrm{min} / \mathrm{yr})$",
    "outlier_fraction": "Outlier fraction",
}
_SIGMOID = ("completeness_half", "completeness_width")
_LIBRARY_AXIS = {"log_m_break": "log_mass", "log_t_mid": "log_age", "log_t_min": "log_age"}
_FRACTIONS = ("outlier_fraction", "old_fraction", "covering_fraction", "error_correlation")
_NOT_NEGATIVE = (
    *("gamma", "a_v_density", "curvature", "a_v_scale", "a_v_shape", "feh_spread", "covering_spread", "metal_lines"),
    *("old_log_mass_spread", "completeness_width", "share_half", "share_width", "log_mass_width"),
    *("error_scale", "scatter"),
)
_ALLOWED = dict.fromkeys(_FRACTIONS, (0.0, 1.0)) | dict.fromkeys(_NOT_NEGATIVE, (0.0, np.inf))
_CURVATURE = 2.0  # dex per dex squared, about that of a Schechter function at its break
# From knot to knot the log of the dust's density takes a random step, whose mean and variance grow with their distance.
_DUST_FALL = 1.0  # for each magnitude
_DUST_VARIANCE = 2.0


class Family(eqx.Module):
    """A kind of population: its parameters, their default priors, and the population for their values."""

    model: Disruption = eqx.field(static=True)
    surface: Surface | None

    def __init__(self, model: Disruption, ranges: dict[str, tuple[float, float]]) -> None:
        if not isinstance(model, type) or model not in MODELS:
            raise TypeError(
                "model must be the class MassIndependent, MassDependent or Flexible. For a population of your own, "
                "write a NumPyro model and pass it to jaxcluster.inference.fit."
            )
        self.model = model
        self.surface = Surface(ranges) if model is Flexible else None

    def default_priors(self, ranges: dict[str, tuple[float, float]]) -> dict[str, Prior]:
        usual = {"alpha_m": (-4.0, 0.0), "alpha_t": (-3.0, 0.0), "gamma": (0.0, 1.0)}
        usual |= {name: ranges[axis] for name, axis in _LIBRARY_AXIS.items()}
        return {name: dist.Uniform(*usual[name]) if name in usual else _CURVATURE for name in MODELS[self.model]}

    def draw(self, priors: Mapping[str, Prior]) -> dict[str, Array]:
        """Inside a NumPyro model: all that `population` needs."""
        values = {name: draw(name, priors[name]) for name in MODELS[self.model]}
        if self.surface is not None:
            bends = values["curvature"] * draw("_bends", dist.Normal().expand([len(self.surface.modes)]).to_event(1))
            density = self.surface.log_density(values["alpha_m"], values["alpha_t"], bends)
            values["log_density"] = as_float(numpyro.deterministic("log_density", density))
        return values

    def population(
        self, values: Mapping[str, Any], dust: dist.Distribution | None
    ) -> MassIndependent | MassDependent | Flexible:
        if self.surface is not None:
            return Flexible(self.surface.log_mass, self.surface.log_age, values["log_density"], extinction=dust)
        return self.model(*(values[name] for name in MODELS[self.model]), extinction=dust)


class Setup(eqx.Module):
    """What is fitted: the disruption model, the form of the dust distribution and each parameter's prior."""

    family: Family
    priors: dict[str, Any]
    extinction: Array | dist.Distribution | None  # knots, or a distribution that is held fixed
    fitted: tuple[str | None, ...] = eqx.field(static=True)  # the band of each field's fitted completeness

    def __init__(
        self,
        like: Likelihood,
        model: Disruption,
        priors: Mapping[str, Prior] | None,
        extinction: ArrayLike | dist.Distribution | None,
    ) -> None:
        self.family = Family(model, like.ranges)
        self.extinction = _extinction(extinction, like.ranges["a_v"])
        defaults = self.family.default_priors(like.ranges)
        self.fitted = tuple(
            f.completeness.bands[0] if f.completeness and f.fit_completeness else None for f in like.fields
        )
        if mags := [np.asarray(field.axis.mag) for field in like._prepared if field.axis is not None]:
            # From 1 mag above the median cluster to 2 mag past the faintest, where it no longer matters.
            ends = np.squeeze([[np.median(x) - 1 for x in mags], [x.max() + 2 for x in mags]])
            defaults["completeness_half"] = dist.Uniform(*map(as_float, ends))
            defaults["completeness_width"] = dist.Uniform(as_float(np.full(ends[0].shape, 0.05)), 1.0)
        defaults |= {"outlier_fraction": 0.0, "log_n_expected": dist.Uniform(-2.0, 8.0)}
        if isinstance(self.extinction, Array):
            defaults["a_v_density"] = np.ones(self.extinction.size)  # stands for the default prior
        self.priors = merge(defaults, priors)
        if "a_v_density" not in (priors or {}):
            self.priors.pop("a_v_density", None)
        for name in priors or {}:
            check_prior(name, self.priors[name], like.ranges)

    def population(self, values: Mapping[str, Any]) -> MassIndependent | MassDependent | Flexible:
        """The population for some parameter values. Fixed parameters may be left out."""
        values = {**self.priors, **values}
        dust = self.extinction
        if isinstance(dust, Array):
            dust = PiecewiseLinear(dust, values["a_v_density"])
        return self.family.population(values, dust)

    def completeness(self, values: Mapping[str, Any]) -> list[Completeness | None] | None:
        """Each field's fitted function, if any field has one."""
        if not any(self.fitted):
            return None
        pairs = zip(*(jnp.atleast_1d({**self.priors, **values}[name]) for name in _SIGMOID), strict=True)
        return [Sigmoid(band, *next(pairs), on="observed") if band else None for band in self.fitted]

    def describe(self) -> dict[str, Any]:
        extinction = None if self.extinction is None else describe(self.extinction)
        priors = {name: describe(prior) for name, prior in self.priors.items()}
        return {"model": self.family.model.__name__, "priors": priors, "extinction": extinction, "labels": LABELS}


def _extinction(
    given: ArrayLike | dist.Distribution | None, limits: tuple[float, float]
) -> Array | dist.Distribution | None:
    if isinstance(given, dist.Distribution):
        require_within("The extinction distribution", given, limits, "A_V")
        return given
    if given is None:
        low, high = limits
        if high - low < 0.01:  # a library with one extinction
            return None
        inner = np.arange(np.ceil(2 * low + 0.2), 2 * high - 0.2) / 2
        return as_float([np.floor(100 * low) / 100, *inner, np.ceil(100 * high) / 100])
    knots = np.asarray(given, dtype=float)
    if knots.ndim != 1 or knots.size < 2 or not (np.diff(knots) > 0).all():
        raise ValueError("extinction must be a NumPyro distribution, or at least two increasing knots in A_V.")
    require_within("The range of the extinction knots", np.linspace(knots[0], knots[-1], 50), limits, "A_V")
    return as_float(knots)


def check_prior(name: str, prior: Prior, ranges: dict[str, tuple[float, float]]) -> None:
    """Refuse a prior that leaves the library, or allows impossible values."""
    fixed = not isinstance(prior, dist.Distribution)
    if name in _LIBRARY_AXIS and not (name == "log_m_break" and fixed and prior == np.inf):
        require_within(f"The prior for {name}", prior, ranges[_LIBRARY_AXIS[name]], _LIBRARY_AXIS[name])
    if name in _ALLOWED:
        support = getattr(prior, "support", None)
        support = getattr(support, "base_constraint", support)
        if support is dist.constraints.simplex:
            return
        low, high = (
            (prior, prior)
            if fixed
            else (getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf))
        )
        if np.min(low) < _ALLOWED[name][0] or np.max(high) > _ALLOWED[name][1]:
            raise ValueError(
                f"The prior for {name} must stay between {_ALLOWED[name][0]:g} and {_ALLOWED[name][1]:g}. Truncate it."
            )


def _dust_density(knots: Array, prior: Prior | None) -> Array:
    if prior is not None:
        return PiecewiseLinear(knots, draw("_a_v_density", prior)).density
    # Where clusters are too dusty to be seen, this carries the last measured density on downwards.
    widths = jnp.diff(knots)
    steps = draw("_dust_steps", dist.Normal(-_DUST_FALL * widths, jnp.sqrt(_DUST_VARIANCE * widths)).to_event(1))
    density = jax.nn.softmax(jnp.cumsum(jnp.append(0.0, steps)))
    return density / jnp.trapezoid(density, knots)


def numpyro_model(like: Likelihood, setup: Setup, prior_only: bool) -> None:
    values = setup.family.draw(setup.priors)
    for name in ("outlier_fraction", "log_n_expected", *(_SIGMOID if any(setup.fitted) else ())):
        values[name] = draw(name, setup.priors[name])
    if isinstance(setup.extinction, Array):
        density = _dust_density(setup.extinction, setup.priors.get("a_v_density"))
        values["a_v_density"] = as_float(numpyro.deterministic("a_v_density", density))
    if not prior_only:
        others = {"outlier_fraction": values["outlier_fraction"], "completeness": setup.completeness(values)}
        numpyro.factor("clusters", like.log_prob(setup.population(values), **others))  # type: ignore[arg-type]
        # Hidden, so that ArviZ finds one log-likelihood: that of each cluster.
        numpyro.factor("_count", like.log_prob_count(10 ** values["log_n_expected"]))
