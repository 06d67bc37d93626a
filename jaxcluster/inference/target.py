"""A NumPyro model seen as a log density over one unconstrained vector."""

import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import (
    Beta,
    Distribution,
    HalfNormal,
    MultivariateNormal,
    Normal,
    TransformedDistribution,
    Uniform,
    Unit,
    biject_to,
)
from numpyro.distributions.transforms import ComposeTransform
from numpyro.infer.util import potential_energy

from jaxcluster._compile import shapes_of
from jaxcluster._units import refuse_units

Shapes = tuple[tuple[str, tuple[int, ...]], ...]

# NumPyro keeps its handlers on one global stack, so only one thread may run a model at a time.
# Compiled code doesn't take this lock.
_TRACING = threading.RLock()


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


class Tilt(NamedTuple):
    """A known error of a potential, which is taken out. It is linear in the parameters, as far as it is known.

    Attributes:
        gradient: The error's, at `origin`.
        bounded: Which dimensions are the logit of a parameter, and not the parameter itself.
        reach: The distance in each dimension at which it levels off.
    """

    origin: Float[Array, " dimensions"]
    gradient: Float[Array, " dimensions"]
    bounded: Bool[Array, " dimensions"]
    reach: Float[Array, " dimensions"]

    def __call__(self, z: Array) -> Array:
        step = self.reach * jnp.tanh((z - self.origin) / self.reach)
        # The change in a sigmoid, over its slope at the origin.
        start = jax.nn.sigmoid(self.origin)
        change = (jax.nn.sigmoid(self.origin + step) - start) / (start * (1 - start) + 1e-6)
        return -jnp.sum(self.gradient * jnp.where(self.bounded, change, step))


class Target(eqx.Module):
    """The model's arguments are leaves of this pytree, so they pass through `jit` without being copied."""

    model: Callable[..., Any]
    args: tuple[Any, ...]
    tilt: Tilt | None
    shapes: Shapes = eqx.field(static=True)  # of the latent sites
    variables: Shapes = eqx.field(static=True)  # of those that a fit holds
    terms: int = eqx.field(static=True)  # of the log-likelihood

    def __init__(self, model: Callable[..., Any], args: tuple[Any, ...], tilt: Tilt | None = None) -> None:
        self.model, self.args, self.tilt = model, args, tilt
        module = getattr(model, "__module__", None) or ""
        is_ours = module.startswith("jaxcluster.")  # a user's model may read what has changed
        self.shapes, self.variables, self.terms = shapes_of(_sites, (model, args), remember=is_ours)
        if not self.shapes:
            raise ValueError("The model has no free parameter. Give at least one a prior distribution.")

    def _identity(self) -> Any:
        """What a checkpoint compares. The tilt is left to its probe, since a device has worked that out.

        An argument that is padded otherwise than in earlier releases says how it was, by `_as_recorded`.
        """
        return self.model, tuple(arg._as_recorded() if hasattr(arg, "_as_recorded") else arg for arg in self.args)

    @property
    def dimensions(self) -> int:
        return sum(int(np.prod(shape)) for _, shape in self.shapes)

    @property
    def numbers_kept(self) -> int:
        """How many a fit holds for each draw."""
        return self.terms + sum(int(np.prod(shape)) for _, shape in self.variables)

    @property
    def in_step(self) -> int:
        """How many points a CPU should work on together. An argument that gains from several says so."""
        return max((getattr(arg, "_in_step", 1) for arg in self.args), default=1)

    def split(self, z: Any) -> dict[str, Any]:
        """A vector's parts, under their sites' names."""
        ends = np.cumsum([np.prod(shape, dtype=int) for _, shape in self.shapes])[:-1]
        parts: list[Any] = np.split(z, ends) if isinstance(z, np.ndarray) else jnp.split(z, ends)
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes, parts, strict=True)}

    def join(self, parts: Mapping[str, Any]) -> np.ndarray:
        """The vector with these parts. Those of other sites are ignored."""
        return np.concatenate([np.ravel(parts[name]) for name, _ in self.shapes])

    def sites_of(self, initial: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Starting values by the names of a fit's variables, as values of the model's sites.

        A variable whose elements are drawn one by one has the sites `_name_0`, `_name_1` and so on.
        """
        shapes = dict(self.shapes)
        sites: dict[str, np.ndarray] = {}
        for name, value in initial.items():
            refuse_units(value, f"The initial value of {name}")
            value = np.asarray(value, jax.dtypes.canonicalize_dtype(float))
            elements = {f"_{name}_{k}": element for k, element in enumerate(np.ravel(value))}
            own = {name: value} if name in shapes else {site: x for site, x in elements.items() if site in shapes}
            if not own:
                free = dict.fromkeys(re.sub(r"^_(.*)_\d+$", r"\1", site) for site in shapes)
                free_names = ", ".join(name for name in free if not name.startswith("_"))
                raise ValueError(f"initial names {name}, which is not a free parameter. Those are {free_names}.")
            if value.shape != (shape := dict(self.variables).get(name, value.shape)):
                raise ValueError(f"The initial value of {name} must have the shape {shape}, not {value.shape}.")
            sites |= own
        return sites

    def potential(self, z: Float[Array, " dimensions"]) -> Array:
        """Minus the log posterior density of `z`."""
        with _TRACING:
            potential = potential_energy(self.model, self.args, {}, self.split(z))
        return potential if self.tilt is None else potential + self.tilt(z)

    def __call__(self, z: Float[Array, " dimensions"]) -> Array:
        """The log posterior density of `z`."""
        return -self.potential(z)

    def prior_draw(self, key: PRNGKeyArray, given: Mapping[str, Array] | None = None) -> Float[Array, " dimensions"]:
        """The sites that are `given` have those values."""
        drawn = _prior_draw(key, handlers.substitute(self.model, dict(given or {})), self.args)
        return jnp.concatenate([drawn[name].ravel() for name, _ in self.shapes])

    def prior_centre(self) -> Float[Array, " dimensions"]:
        """A typical point of the prior: each parameter's mean, given that those before it are at theirs."""
        central = handlers.substitute(self.model, substitute_fn=lambda x: _typical(x["fn"]) if _is_latent(x) else None)
        with _TRACING:
            trace = handlers.trace(central).get_trace(*self.args)
        sites = [trace[name] for name, _ in self.shapes]
        return jnp.concatenate([jnp.ravel(biject_to(site["fn"].support).inv(site["value"])) for site in sites])

    def describe(self, z: Float[Array, " dimensions"]) -> tuple[dict[str, Array], ...]:
        """The model's variables, its log-likelihood terms, and each bounded variable's place in its range.

        Variables whose names start with an underscore are internal, and are left out.
        """
        return self.in_parts(z)[2]

    def in_parts(self, z: Float[Array, " dimensions"]) -> tuple[Array, Array, tuple[dict[str, Array], ...]]:
        """The log prior density of `z`, the log-likelihood, and what `describe` gives."""
        free = self.split(z)

        def constrain(site: dict[str, Any]) -> Array | None:
            return biject_to(site["fn"].support)(free[site["name"]]) if _is_latent(site) else None

        with _TRACING:
            trace = handlers.trace(handlers.substitute(self.model, substitute_fn=constrain)).get_trace(*self.args)
        log_prior = jnp.zeros(())
        total = jnp.zeros(()) if self.tilt is None else -self.tilt(z)
        values, log_likelihood, place = {}, {}, {}
        for name, site in trace.items():
            if _is_latent(site):
                stretch = biject_to(site["fn"].support).log_abs_det_jacobian(free[name], site["value"])
                log_prior += jnp.sum(_log_density(site)) + jnp.sum(stretch)
            elif name.startswith("_") and site["type"] == "sample":
                log_prior += jnp.sum(_log_density(site))
            if name.startswith("_"):
                continue
            if site["type"] == "deterministic" or _is_latent(site):
                values[name] = site["value"]
            elif site["type"] == "sample":
                log_likelihood[name] = _terms(site)
                total += jnp.sum(log_likelihood[name] * (1 if site["scale"] is None else site["scale"]))
            if _is_latent(site) and all(hasattr(site["fn"].support, end) for end in ("lower_bound", "upper_bound")):
                low, high = site["fn"].support.lower_bound, site["fn"].support.upper_bound
                place[name] = (site["value"] - low) / (high - low)
        # JAX sorts a plain dict's keys; the model's order reads better.
        return log_prior, total, tuple(map(OrderedDict, (values, log_likelihood, place)))


def _terms(site: dict[str, Any]) -> Array:
    """An observed site's log-likelihood, for each object."""
    return site["fn"].log_factor if isinstance(site["fn"], Unit) else site["fn"].log_prob(site["value"])


def _log_density(site: dict[str, Any]) -> Array:
    """A sample site's terms in the posterior."""
    density = site["fn"].log_prob(site["value"])
    return density if site["scale"] is None else site["scale"] * density


def _typical(prior: Distribution) -> Array:
    """The mean, or for a transformed distribution its base's; failing that, the median of some draws."""
    if isinstance(prior, TransformedDistribution):
        return jnp.asarray(ComposeTransform(prior.transforms)(_typical(prior.base_dist)))
    if isinstance(prior, Beta | Normal | MultivariateNormal | HalfNormal | Uniform):  # whose means are sure to exist
        return jnp.broadcast_to(prior.mean, prior.shape())
    return jnp.median(prior.sample(jax.random.key(0), (99,)), axis=0)


def _prior_draw(key: PRNGKeyArray, model: Callable[..., Any], args: tuple[Any, ...]) -> dict[str, Array]:
    with _TRACING:
        return _unconstrained(handlers.trace(handlers.seed(model, key)).get_trace(*args))


def _unconstrained(trace: Mapping[str, Any]) -> dict[str, Array]:
    drawn = {}
    for name, site in trace.items():
        if _is_latent(site):
            if site["fn"].support.is_discrete:
                raise ValueError(f"NUTS needs continuous parameters, but {name} is discrete. Sum over it.")
            drawn[name] = biject_to(site["fn"].support).inv(site["value"])
    return drawn


def _sites(model: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Shapes, Shapes, int]:
    """`Target`'s `shapes`, `variables` and `terms`, while the model is being traced."""
    with _TRACING:
        trace = handlers.trace(handlers.seed(model, 0)).get_trace(*args)
    latent = sorted((name, value.shape) for name, value in _unconstrained(trace).items())
    variables = []
    terms = 0
    for name, site in trace.items():
        if name.startswith("_"):
            continue
        if site["type"] == "deterministic" or _is_latent(site):
            variables.append((name, jnp.shape(site["value"])))
        elif site["type"] == "sample":
            terms += jnp.size(_terms(site))
    return tuple(latent), tuple(variables), terms
