"""What a fit of the initial mass function is of: a model of the stars' birth, and the effects that follow it."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._core.draws import Values, count_of, fixed_values, free_values
from jaxcluster._core.masses import SelectedMasses
from jaxcluster._core.parameters import Priors
from jaxcluster._core.problem import Problem
from jaxcluster._core.records import OwnCode, recall
from jaxcluster._padding import Padded
from jaxcluster._util import as_float, numpy_rng
from jaxcluster.imf import effects as known_effects
from jaxcluster.imf._kernels.batches import Clusters, Forward, Model, Trial
from jaxcluster.imf.attachment import PreferentialAttachment
from jaxcluster.imf.checks import misfit
from jaxcluster.imf.distances import NAMES, Distances
from jaxcluster.imf.effects import Effect, Effects, as_effects, with_selection
from jaxcluster.imf.likelihood import Likelihood
from jaxcluster.imf.masses import checked
from jaxcluster.imf.parametric import Independent, Kroupa
from jaxcluster.imf.prediction import Prediction, simulated
from jaxcluster.imf.priors import BUILT_IN, checked_priors
from jaxcluster.inference import Fit
from jaxcluster.inference.abc import sample_abc
from jaxcluster.inference.options import AbcOptions, PosteriorOptions, require_among

_CHECKED = 500  # predicted clusters, with which a fit's catalogue is compared
_SHORTEST_PREDICTED = 4096  # elements; so few clusters cost little, and all small ones then share a program
_SAVED_EFFECTS = ("Ageing", "Binaries", "CompletenessSteps", "LognormalErrors", "Ramp")


class MassFunctionProblem(Problem):
    """A mass function, fitted with the exact likelihood. `SimulatedProblem` does without one.

    Attributes:
        family: Takes the parameters by name, and returns a simulator or a distribution.
        effects: What lies between the stars' birth and the catalogue.
        n_observed: The stars in the catalogue.
    """

    method: ClassVar[str] = "imf"
    objects: ClassVar[str] = "masses"
    has_quick_route: ClassVar[bool] = True
    family: Model
    effects: tuple[Effect, ...]
    n_observed: np.ndarray  # an array, so that another number compiles nothing

    @classmethod
    def pose(cls, like: Likelihood, model: Model | None = None, priors: Mapping[str, Any] | None = None) -> Self:
        """From the arguments of `fit`, which are checked."""
        family = model or Kroupa
        masses = np.asarray(like.masses, dtype=float)
        own = checked_priors(family, priors, masses, like.effects, exact=True)
        return cls(own, family, like.effects, np.array(len(like)))

    def model(self, values: Values) -> Any:
        return self.family(**{name: x for name, x in values.items() if name != "observed_fraction"})

    def log_prob(self, like: Likelihood | Padded, values: Values) -> Array:
        return like.log_prob(self.model(values))

    def observe(self, like: Padded, values: Values) -> None:
        super().observe(like, values)
        if "n_stars" in values:
            counts = as_float(values["n_stars"]), as_float(self.n_observed)
            numpyro.factor("_count", like.like._log_prob_count(self.model(values), *counts))

    def draw(self, like: Padded) -> Values:
        values = super().draw(like)
        if self.effects and "n_stars" not in values:
            numpyro.deterministic("observed_fraction", like.like.observed_fraction(self.model(values)))
        return values

    def sample(self, key: PRNGKeyArray, like: Any, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        require_among(PosteriorOptions, options, "the exact likelihood")
        padded = like._padded()
        return padded.trimmed_fit(super().sample(key, padded, prior_only, options))

    def record(self) -> dict[str, Any]:
        name = _name_of(self.family)
        own = {} if BUILT_IN.get(name) is self.family else {"own_model": True}
        effects = known_effects.describe(self.effects)
        return {"model": name, "effects": effects, "n_observed": int(self.n_observed), **own}

    def originals(self) -> dict[str, Any]:
        return {"model": self.family, "effects": self.effects}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Self:
        """Without `effects=` it has none, for those who need only the model."""

        def built_in(name: str) -> Model:
            if name not in BUILT_IN or fit.settings.get("own_model"):
                raise OwnCode(f"model {name}")
            return BUILT_IN[name]

        family = recall(fit, "model", given.get("model"), describe=_name_of, rebuild=built_in)
        effects: tuple[Effect, ...] = ()
        if "effects" in given:
            again = as_effects(given["effects"]) or None
            effects = recall(fit, "effects", again, describe=known_effects.describe, rebuild=_effects_from)
        return cls(priors, family, effects, np.array(fit.settings["n_observed"]))

    def best_row(self, fit: Fit) -> int:
        return _densest_row(fit) if fit.particles else super().best_row(fit)

    def checks(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Iterator[str]:
        return misfit(self.predict(numpy_rng(key), fit, _CHECKED), np.asarray(like.masses, dtype=float))

    def predict(self, rng: np.random.Generator, fit: Fit, count: int, clusters: Clusters | None = None) -> Prediction:
        """A cluster for each of `count` draws. `clusters` is the fit's own simulator, if that is at hand."""
        rows = np.resize(rng.permutation(count_of(fit)), count)  # with as few repeats as can be
        values = free_values(fit, rows)
        fixed = {name: as_float(value) for name, value in fixed_values(fit).items()}
        family = self.family
        if not fit.particles:  # then the model may not say how many stars there are
            seen = values.pop("observed_fraction", 1.0)
            born = values.get("n_stars", fixed.get("n_stars"))
            if born is None:  # the posterior of the number born, for a prior that is flat in its log
                born = self.n_observed + rng.negative_binomial(self.n_observed, np.minimum(seen, 1))
            values["born"] = np.broadcast_to(born, count).astype(float)
            family = _Counted(family)
        # Predictions ignore their distances, but share the program that ABC has compiled to find them.
        any_distances = Distances(np.arange(1.0, 11.0))
        clusters = clusters or Clusters(Forward(family, fixed, self.effects), any_distances, _SHORTEST_PREDICTED)
        return simulated(rng, clusters, values, count)


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """What stands for a likelihood in ABC.

    Attributes:
        masses: The observed ones.
        trial: Simulates clusters, and measures their distances from the masses.
    """

    masses: np.ndarray
    trial: Trial

    def with_tolerance(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Unless told otherwise, match each number to half its sampling error. Closer costs much and adds little."""
        given = options.get("tolerance", {})
        if not isinstance(given, Mapping):
            return dict(options)
        share = 0.5 / len(self.masses) ** 0.5
        least = {"shape": 0.0, "count": share, "centre": share * np.log10(self.masses).std()}
        # A total of stellar masses is about twice as noisy as their count, unless nothing is lost or mismeasured.
        least["mass"] = 2 * share * self.masses.sum() if self.trial.clusters.forward.effects else 0.0
        return {**options, "tolerance": {name: least[name] for name in self.trial.names} | dict(given)}


class SimulatedProblem(MassFunctionProblem):
    """A mass function that is fitted by ABC, to a `Catalogue`."""

    has_quick_route: ClassVar[bool] = False

    @classmethod
    def pose_several(
        cls,
        masses: ArrayLike | SelectedMasses,
        models: Mapping[str, Model | None],
        effects: Effects = (),
        priors: Mapping[str, Mapping[str, Any] | None] | None = None,
        distances: Sequence[str] | None = None,
    ) -> dict[str, tuple[Catalogue, Self]]:
        """From the arguments of `compare`, which are checked. All models get the same distances."""
        given, effects = with_selection(masses, effects)
        target = Distances(given)
        observed = checked(given, 0)
        effects = as_effects(effects, len(observed))
        problems = {}
        for name, model in models.items():
            family = model or PreferentialAttachment
            own = checked_priors(family, (priors or {}).get(name), observed, effects, exact=False)
            problems[name] = cls(own, family, effects, np.array(len(observed)))
        names = _distance_names(distances, [problem.priors for problem in problems.values()])
        return {
            name: (Catalogue(observed, Trial(problem.family, problem.priors.stated, effects, target, names)), problem)
            for name, problem in problems.items()
        }

    def sample(self, key: PRNGKeyArray, like: Catalogue, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        require_among(AbcOptions, options, "ABC")
        if prior_only:  # one generation, in which every proposal is as close as any other
            return sample_abc(key, _NoData(like.trial), **{**options, "generations": 1, "oversample": 1})
        return sample_abc(key, like.trial, **like.with_tolerance(options))

    def checks(self, key: PRNGKeyArray, like: Catalogue, fit: Fit) -> Iterator[str]:  # type: ignore[override]
        return misfit(self.predict(numpy_rng(key), fit, _CHECKED, like.trial.clusters), like.masses)


class _NoData:
    """A trial that every possible cluster passes."""

    def __init__(self, trial: Trial) -> None:
        self.priors = trial.priors
        self.names = trial.names
        self._trial = trial

    def floor(self, seed: np.ndarray, values: Values) -> np.ndarray:
        return np.where(np.isinf(self._trial.floor(seed, values)), np.inf, 0.0)

    def distances(self, seed: np.ndarray, values: Values, mesh: Any) -> np.ndarray:
        return self.floor(seed, values)


class _Counted(eqx.Module):
    """A model that was fitted with the exact likelihood, given the number of stars that a simulation needs."""

    family: Model

    def __call__(self, born: Array, **values: Array) -> Independent:
        imf = self.family(**values)
        return Independent(imf if isinstance(imf, Distribution) else imf.distribution, n_stars=born)


def _distance_names(given: Sequence[str] | None, priors: Sequence[Priors]) -> tuple[str, ...]:
    if given is None:
        fits_mass = any("total_mass" in each and each.is_free("total_mass") for each in priors)
        return ("shape", "count", "mass") if fits_mass else ("shape", "count")
    names = (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
    if not names or set(names) - set(NAMES):
        raise ValueError(f"distances must be one or more of {', '.join(NAMES)}, not {given!r}.")
    return names


def _densest_row(fit: Fit) -> int:
    """ABC gives no densities. This is the draw whose neighbours lie closest, once the posterior is made round."""
    from scipy.spatial import KDTree  # here, since it is slow to import

    draws = np.column_stack([x.reshape(len(x), -1) for x in free_values(fit).values()]).astype(float)
    directions = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)[0]
    neighbours = max(len(draws) // 5, 1)
    return int(KDTree(directions).query(directions, [neighbours])[0].argmin())


def _name_of(family: Model) -> str:
    return getattr(family, "__name__", type(family).__name__)


def _effects_from(records: Sequence[Mapping[str, Any]]) -> tuple[Effect, ...]:
    """The reverse of `effects.describe`."""
    effects = []
    for record in records:
        if record["effect"] not in _SAVED_EFFECTS:
            raise OwnCode(f"effect {record['effect']}")
        # As from any file, the fields are set without the constructor, whose arguments may be others.
        effect = object.__new__(getattr(known_effects, record["effect"]))
        for field in dataclasses.fields(effect):
            if field.name not in record:
                raise OwnCode(f"effect {record['effect']}")
            object.__setattr__(effect, field.name, as_float(np.array(record[field.name], dtype=float)))
        effects.append(effect)
    return tuple(effects)
