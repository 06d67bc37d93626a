"""What a fit is of. A method says that once, and the driver, the report and the command follow from it."""

import abc
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
import numpyro
from jaxtyping import Array, PRNGKeyArray

from jaxcluster._core.draws import Values, count_of, fixed_values, spread_rows, values_at
from jaxcluster._core.parameters import Parameter, Priors
from jaxcluster._core.records import require_method
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import sample_posterior
from jaxcluster.inference.priors import describe


class Problem(eqx.Module):
    """A method's parameters, how their values become a model, each object's term, and the checks on a fit.

    It holds no catalogue. It is recorded in its fit's `settings`, from which `of` makes it again.
    A method writes `model` and `log_prob`, and replaces any other that doesn't suit it.

    Attributes:
        method: The package's name.
        objects: What the catalogue holds, such as "stars". It names the terms in `Fit.log_likelihood`.
        has_quick_route: Whether its `sample` takes sampler="auto", which a command then asks for.
        priors: In a problem that was made by `of`, only the fixed parameters are there.
    """

    method: ClassVar[str]
    objects: ClassVar[str]
    has_quick_route: ClassVar[bool] = False
    priors: Priors

    @abc.abstractmethod
    def model(self, values: Values) -> Any:
        """The physical model for a value of every parameter. The values may be traced."""

    @abc.abstractmethod
    def log_prob(self, like: Any, values: Values) -> Array:
        """Each object's log-likelihood."""

    def record(self) -> dict[str, Any]:
        """All that `from_record` needs besides the priors, as JSON can hold it."""
        return {}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Self:
        """The reverse of `record`. `given` holds what the user has passed again; see `records.recall`."""
        return cls(priors)

    def originals(self) -> dict[str, Any]:
        """Those of the record's entries that may be the user's own code. A fit keeps them until it is saved."""
        return {}

    # Fitting

    def draw(self, like: Any) -> Values:
        """Inside a NumPyro model: a value of every parameter."""
        return {name: self.priors.draw(name) for name in self.priors}

    def observe(self, like: Any, values: Values) -> None:
        """Inside a NumPyro model: add the likelihood."""
        numpyro.factor(self.objects, self.log_prob(like, values))

    def sample(self, key: PRNGKeyArray, like: Any, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        """The draws, with the sampler's own warnings."""
        return sample_posterior(key, numpyro_model, (like, self, prior_only), **options)

    def finish(self, key: PRNGKeyArray, like: Any, fit: Fit) -> Fit:
        """Add whatever follows from the draws."""
        return fit

    def checks(self, key: PRNGKeyArray, like: Any, fit: Fit) -> Iterator[str]:
        """Reasons to distrust a fit of the data that its chains don't show."""
        return iter(())

    def settings(self) -> dict[str, Any]:
        """The whole record, which goes into `Fit.settings`."""
        return {
            "method": self.method,
            "priors": {name: describe(prior) for name, prior in self.priors.stated.items()},
            "fixed": {name: describe(value) for name, value in self.priors.fixed.items()},
            "labels": dict(self.priors.labels),
            **self.record(),
        }

    def _identity(self) -> dict[str, Any]:
        """What a checkpoint compares."""
        return {name: entry for name, entry in self.settings().items() if name != "labels"}

    # From a fit back to models

    @classmethod
    def of(cls, fit: Fit, **given: Any) -> Self:
        """The problem that a fit solved, whether it is new or was saved by any release."""
        require_method(fit, cls.method)
        fixed = Priors(Parameter(name, value) for name, value in fixed_values(fit).items())
        return cls.from_record(fixed, fit, **given)

    def best_row(self, fit: Fit) -> int:
        """The most probable draw."""
        return int(fit.sample_stats["lp"].argmax())

    def best_values(self, fit: Fit) -> Values:
        """Every parameter at the best draw."""
        return values_at(fit, self.best_row(fit))

    def best(self, fit: Fit) -> Any:
        """The model at the best draw."""
        return self.model(self.best_values(fit))

    def some_values(self, fit: Fit, count: int) -> list[Values]:
        """Every parameter at up to `count` draws: the best, and then some that are spread over the chains."""
        others = spread_rows(fit, min(count - 1, count_of(fit))) if count > 1 else np.empty(0, int)
        return [self.best_values(fit), *(values_at(fit, row) for row in others)]


def numpyro_model(like: Any, problem: Problem, prior_only: bool) -> None:
    """Any problem, for the samplers."""
    values = problem.draw(like)
    if not prior_only:
        problem.observe(like, values)
