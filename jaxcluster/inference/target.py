"""A NumPyro model seen as a log density over one unconstrained vector."""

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
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)

    def __init__(self, model: Callable[..., Any], args: tuple[Any, ...], tilt: Tilt | None = None) -> None:
        self.model, self.args, self.tilt = model, args, tilt
        module = getattr(model, "__module__", None) or ""
        is_ours = module.startswith("jaxcluster.")  # a user's model may read what has changed
        drawn = eqx.filter_eval_shape(_traced_once if is_ours else _prior_draw, jax.random.key(0), model, args)
        self.shapes = tuple((name, value.shape) for name, value in drawn.items())
        if not self.shapes:
            raise ValueError("The model has no free parameter. Give at least one a prior distribution.")

    def _identity(self) -> Any:
        """What a checkpoint compares. The tilt is left to its probe, since a device has worked that out."""
        return self.model, self.args

    def split(self, z: Any) -> dict[str, Any]:
        """A vector's parts, under their sites' names."""
        ends = np.cumsum([np.prod(shape, dtype=int) for _, shape in self.shapes])[:-1]
        parts: list[Any] = np.split(z, ends) if isinstance(z, np.ndarray) else jnp.split(z, ends)
        return {name: part.reshape(shape) for (name, shape), part in zip(self.shapes, parts, strict=True)}

    def join(self, parts: Mapping[str, Any]) -> np.ndarray:
        """The vector with these parts. Those of other sites are ignored."""
        return np.concatenate([np.ravel(parts[name]) for name, _ in self.shapes])

    def potential(self, z: Float[Array, " dimensions"]) -> Array:
        """Minus the log posterior density of `z`."""
        with _TRACING:
            potential = potential_energy(self.model, self.args, {}, self.split(z))
        return potential if self.tilt is None else potential + self.tilt(z)

    def __call__(self, z: Float[Array, " dimensions"]) -> Array:
        """The log posterior density of `z`."""
        return -self.potential(z)

    def prior_draw(self, key: PRNGKeyArray) -> Float[Array, " dimensions"]:
        drawn = _prior_draw(key, self.model, self.args)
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
        return self.prior_and_description(z)[1]

    def prior_and_description(self, z: Float[Array, " dimensions"]) -> tuple[Array, tuple[dict[str, Array], ...]]:
        """The log prior density of `z`, and what `describe` gives."""
        free = self.split(z)

        def constrain(site: dict[str, Any]) -> Array | None:
            return biject_to(site["fn"].support)(free[site["name"]]) if _is_latent(site) else None

        with _TRACING:
            trace = handlers.trace(handlers.substitute(self.model, substitute_fn=constrain)).get_trace(*self.args)
        log_prior = jnp.zeros(())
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
                fn = site["fn"]
                log_likelihood[name] = fn.log_factor if isinstance(fn, Unit) else fn.log_prob(site["value"])
            if _is_latent(site) and all(hasattr(site["fn"].support, end) for end in ("lower_bound", "upper_bound")):
                low, high = site["fn"].support.lower_bound, site["fn"].support.upper_bound
                place[name] = (site["value"] - low) / (high - low)
        # JAX sorts a plain dict's keys; the model's order reads better.
        return log_prior, tuple(map(OrderedDict, (values, log_likelihood, place)))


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
    trace = handlers.trace(handlers.seed(model, key)).get_trace(*args)
    drawn = {}
    for name, site in trace.items():
        if _is_latent(site):
            if site["fn"].support.is_discrete:
                raise ValueError(f"NUTS needs continuous parameters, but {name} is discrete. Sum over it.")
            drawn[name] = biject_to(site["fn"].support).inv(site["value"])
    return drawn


_traced_once = eqx.filter_jit(_prior_draw)
