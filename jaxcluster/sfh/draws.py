"""What follows from each draw of a fit: its history, its mass and its likelihood terms."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._util import as_float, numpy_rng
from jaxcluster.inference import Fit
from jaxcluster.sfh._kernels.cmd_table import PARAMETERS
from jaxcluster.sfh.history import SHAPES, burst_shares, overlaps
from jaxcluster.sfh.likelihood import Likelihood

_LABELS = {
    "n_bursts": "Number of bursts",
    "log_mass": r"$\log_{10}$(mass / M$_\odot$)",
    "median_age": "Median age (yr)",
    "distance_modulus": "$(m - M)_0$ (mag)",
    "a_v": "$A_V$ (mag)",
    "completeness_shift": "Shift of the completeness (mag)",
}
_MOST_TERMS = 10**8  # that a fit keeps
_BATCH = 50


def flat(fit: Fit) -> dict[str, np.ndarray]:
    """The draws of all chains together, with the fixed values."""
    if not isinstance(fit, Fit) or "age_edges" not in fit.settings:
        raise TypeError("This needs the result of jaxcluster.sfh.fit or fit_histogram.")
    draws = {name: x.reshape(-1, *x.shape[2:]) for name, x in fit.samples.items()}
    return {name: np.full(len(draws["weight"]), x) for name, x in fit.settings["fixed"].items()} | draws


def in_batches(function: Callable[..., Any], arrays: Any, *args: Any) -> Any:
    """`function(batch, *args)` over the arrays' first axis, in batches of one shape."""
    count, results = len(jax.tree.leaves(arrays)[0]), None
    for start in range(0, count, _BATCH):
        rows = np.arange(start, start + _BATCH).clip(max=count - 1)
        leaves, tree = jax.tree.flatten(function(jax.tree.map(lambda x, rows=rows: x[rows], arrays), *args))
        results = results or [np.empty((count, *x.shape[1:]), x.dtype) for x in leaves]
        for result, values in zip(results, leaves, strict=True):
            result[rows] = values
    return jax.tree.unflatten(tree, results or [])


@jax.jit
def _each_burst(draws: tuple[Array, ...], edges: Array) -> Array:
    shape, time, width, weight = draws
    return weight[..., None] * jax.vmap(burst_shares, (0, 0, 0, None))(shape, time, width, edges)


def each_burst(fit: Fit, draws: dict[str, np.ndarray], summed: bool = False) -> Float[np.ndarray, "draws *bursts bins"]:
    """The share of the mass that each burst forms in each of the fit's bins of age."""
    shapes = np.array([list(SHAPES).index(name) for name in fit.settings["shapes"]])
    arrays = shapes[draws["shape"]], *(np.nan_to_num(draws[name]) for name in ("time", "width", "weight"))

    def batch(arrays: tuple[np.ndarray, ...], edges: Array) -> np.ndarray:
        return np.asarray(_each_burst(arrays, edges)).sum(axis=1 if summed else ())

    return in_batches(batch, arrays, as_float(np.array(fit.settings["age_edges"])))


def shares(fit: Fit, draws: dict[str, np.ndarray]) -> Float[np.ndarray, "draws bins"]:
    """The share of the mass that forms in each of the fit's bins of age."""
    if fit.settings["history"] == "bursts":
        return each_burst(fit, draws, summed=True)
    years = overlaps(np.array(fit.settings["edges"]), np.array(fit.settings["age_edges"]))
    return draws["weight"] @ (years / years.sum(axis=1, keepdims=True))


def others(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The parameters that are not the history's."""
    found = {name: draws[name] for name in (*PARAMETERS, "outlier_fraction") if name in draws}
    return found | {"field_fraction": draws.get("field_fraction", np.zeros(len(draws["weight"])))}


@eqx.filter_jit
def _evaluate(batch: tuple[Array, dict[str, Array]], like: Likelihood, terms: bool) -> tuple[Array, Array | None]:
    def one(draw: tuple[Array, dict[str, Array]]) -> tuple[Array, Array | None]:
        (mass, values), model = draw, like._model(draw[1])
        each = like._terms(model, mass, values["field_fraction"], values["outlier_fraction"]) + like._constant()
        return jnp.sum(model.counts * mass, axis=1), each if terms else None

    return jax.lax.map(one, batch) if like._table.axes else jax.vmap(one)(batch)


def completed(key: PRNGKeyArray, like: Likelihood, fit: Fit, record: dict[str, Any]) -> tuple[Fit, np.ndarray]:
    """The fit with its mass, median age and likelihood terms; and each draw's share of stars that are too faint."""
    edges = np.asarray(like.age_edges, dtype=float)
    record = record | {"age_edges": edges.tolist(), "likelihood": like._record.value, "labels": _LABELS}
    fit = dataclasses.replace(fit, settings=fit.settings | record)
    draws, leading = flat(fit), fit.sample_stats["lp"].shape
    mass, values = shares(fit, draws), others(draws)
    formed = np.pad(mass.cumsum(axis=1), ((0, 0), (1, 0)))
    derived = {"median_age": np.array([np.interp(0.5, row, edges) for row in formed])}
    too_faint, terms = np.zeros(len(mass)), None
    if not record["prior_only"]:
        counts, terms = in_batches(_evaluate, (mass, values), like, len(mass) * len(like) <= _MOST_TERMS)
        # The expected number of stars has a Gamma posterior, whatever the history's form, if its prior is 1 / number.
        stars = numpy_rng(jax.random.fold_in(key, 1)).gamma(like._stars, size=len(mass))
        members = (1 - values["field_fraction"]) * (1 - values["outlier_fraction"])
        derived["log_mass"] = np.log10(stars * np.maximum(members, 1e-12) / counts[:, 0])
        too_faint = members * counts[:, 1] / counts[:, 0]
    samples = fit.samples | {name: x.reshape(leading) for name, x in derived.items()}
    log_likelihood = (
        {} if terms is None else {"stars" if like._observed is None else "cells": terms.reshape(*leading, -1)}
    )
    return dataclasses.replace(fit, samples=samples, log_likelihood=log_likelihood), too_faint
