"""Sample a plain log density, with no NumPyro model and no gradient."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxcluster._devices import Devices, make_mesh
from jaxcluster._units import refuse_units
from jaxcluster._util import Key, as_float, as_key, numpy_rng
from jaxcluster.inference import chains as shared
from jaxcluster.inference import diagnostics, interrupts, metropolis, names
from jaxcluster.inference.checkpoint import Checkpoint, Location
from jaxcluster.inference.options import ChainOptions, takes
from jaxcluster.inference.posterior import announce, metropolis_settings
from jaxcluster.inference.result import Fit, provenance, require_room

Point = ArrayLike | Mapping[str, ArrayLike]


class _Flattened(eqx.Module):
    log_density: Callable[..., Any]
    args: tuple[Any, ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    named: bool = eqx.field(static=True)

    def split(self, z: Any) -> dict[str, Any]:
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for _, shape in self.shapes)])
        return {
            name: z[..., ends[k] : ends[k + 1]].reshape(z.shape[:-1] + shape)
            for k, (name, shape) in enumerate(self.shapes)
        }

    def __call__(self, z: Array) -> Array:
        value = as_float(self.log_density(self.split(z) if self.named else self.split(z)["x"], *self.args))
        if value.shape:
            raise ValueError(f"The log density must be one number, not an array of shape {value.shape}. Sum it.")
        return value


@takes(ChainOptions)
def adaptive_metropolis(
    key: Key,
    log_density: Callable[..., ArrayLike],
    start: Point,
    *args: Any,
    scale: Point = 0.1,
    **options: Unpack[ChainOptions],
) -> Fit:
    """Sample a plain log density by adaptive Metropolis (Stenning et al. 2016).

    For a NumPyro model, `fit(key, model, sampler="metropolis")` needs no start and no scale.

    Args:
        key: A JAX random key, or a whole number as a seed.
        log_density: `log_density(x, *args)` gives one natural log, for an `x` shaped like `start`. It is written with
            JAX, may be -inf outside its support, and need not be differentiable.
        start: A point where the density is positive, without units: an array, whose draws are named "x", or a
            dictionary of arrays.
        *args: Further arguments of `log_density`, such as the data, without units.
        scale: A first guess at each coordinate's standard deviation: one number, or shaped like `start`.

    Returns:
        The draws of each entry of `start`, (chains, draws, ...), with any warnings.

    Example:
        ```python
        fit = jc.inference.adaptive_metropolis(0, lambda x: -jnp.sum(x**2) / 2, np.zeros(3))
        ```
    """
    refuse_units(scale, "scale")
    refuse_units(args, "An argument of log_density")
    return announce(_sample(as_key(key), log_density, start, args, scale, **options))


def _sample(
    key: PRNGKeyArray,
    log_density: Callable[..., ArrayLike],
    start: Point,
    args: tuple[Any, ...],
    scale: Point,
    *,
    chains: int | None = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    chain_method: str | None = None,
    devices: Devices = None,
    progress: bool = True,
    checkpoint: Location = None,
) -> Fit:
    named = start if isinstance(start, Mapping) else {"x": start}
    shapes = tuple((name, np.shape(value)) for name, value in named.items())
    names.require_distinct(dict(shapes))
    refuse_units(dict(named), "start")
    centre = np.concatenate([np.ravel(value) for value in named.values()], dtype=float)
    steps = np.concatenate(
        [np.broadcast_to(scale[name] if isinstance(scale, Mapping) else scale, shape).ravel() for name, shape in shapes]
    )
    if not ((steps > 0) & np.isfinite(steps)).all():
        raise ValueError(f"scale must be positive and finite, not {scale}.")
    mesh = make_mesh(devices)
    settings = metropolis_settings(chains, warmup, draws, thin, shared.is_vectorized(chain_method, mesh))
    require_room(settings.chains * settings.draws, centre.size)
    require_room(settings.chains * settings.warmup // settings.thin, centre.size, "warmup")
    target = _Flattened(log_density, args, shapes, isinstance(start, Mapping))
    start_key, sample_key = jax.random.split(key)
    starts = numpy_rng(start_key).standard_normal((settings.chains, centre.size))
    starts[[not np.isfinite(eqx.filter_jit(target)(as_float(centre + steps * u))) for u in starts]] = 0.0
    frame = shared.Frame(as_float(centre), as_float(np.diag(steps)))
    record = {"sampler": "metropolis", **settings._asdict()}
    saved = Checkpoint(checkpoint, key, (target, shapes, centre, steps), record, mesh)
    settings = settings._replace(vectorized=saved.settings["vectorized"])
    trace = metropolis.sample(sample_key, target, frame, starts, settings, mesh, progress, saved)

    def build() -> Fit:
        stats = dict(trace)
        samples = target.split(stats.pop("position"))
        result = Fit(samples, {}, stats, {}, (), saved.settings | provenance(key, stats, settings.draws))
        return dataclasses.replace(result, warnings=tuple(diagnostics.chains(result)))

    return interrupts.finish(build, saved.interrupted)
