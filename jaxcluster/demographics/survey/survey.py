"""A galaxy's catalogues, set up against a library that spans what is unknown about them."""

import copy
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._opaque import Opaque
from jaxcluster._units import in_unit
from jaxcluster._util import Key, as_key, numpy_rng, positive_int, require_memory
from jaxcluster.demographics.field import Field, ids_of
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.nebula import Nebula
from jaxcluster.demographics.survey import _inputs
from jaxcluster.demographics.survey._kernels import tailor
from jaxcluster.demographics.survey._kernels.cells import Cells
from jaxcluster.demographics.survey._kernels.pool import abilities, make_pool
from jaxcluster.demographics.survey._kernels.sampler import Sampler
from jaxcluster.demographics.survey._kernels.view import View
from jaxcluster.demographics.survey.galaxy import Galaxy, broad_population
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood
from jaxcluster.stellar import BUILT_IN, IsochroneGrid

_LEAST_LIBRARY = 10_000
_PILOT_SIZE = 100_000
_PILOT_STEPS = 3
_PILOT_NEIGHBOURS = 16
_PILOT_GALAXY: dict[str, Any] = {"feh_spread": 0.3, "old_fraction": 0.05, "share_half": 0.6, "scatter": 0.08}
_NEIGHBOURS = 64  # of each observed cluster, in a likelihood
_CENSUS = 32  # simulated clusters that normalise it, for each observed one
_LEAST_CENSUS = 6144
_BYTES_PER_CLUSTER = 1000  # of the library, for each field


class Survey:
    """Real catalogues of one galaxy's clusters, to be fitted with all that is unknown about them.

    `fit` then fits the population together with the gas, metallicity, dust, old clusters, zero points, errors and
    selection that a `Galaxy` describes. Use a plain `Likelihood` only where all of those are known, as for a mock.

    Args:
        key: A JAX random key, or a whole number.
        fields: One `Field` or several. Each should have a cut, and may have a `measured_completeness`.
        feh: The galaxy's [Fe/H] in dex, as far as it is known. It centres the prior.
        stellar_model: "mist" or "parsec"; or your own grid, with all of the fields' bands and a range of [Fe/H].
        law: Of extinction, for a built-in stellar model: "milky_way", "fitzpatrick", "starburst", "lmc" or "smc".
        imf: Any bounded NumPyro distribution of stellar mass. By default `Chabrier2005()`.
        nebula: For the gas's ionisation, dust and velocity. Its covering fraction and metal lines are fitted instead.
        library_size: How many clusters to simulate. They are put where the catalogues need them.
        library: Your own clusters, in place of those. What it cannot vary is not fitted, and the fit says so.
        progress: Whether to show progress bars.

    Attributes:
        fields: As a tuple.
        bands: All of the fields' bands. Parameters with a value for each band are in this order.
        library: The simulated clusters, without gas.

    Example:
        ```python
        survey = dg.Survey(key, dg.Field(phot, cut, distance_modulus=29.98))
        fit = dg.fit(key, survey)
        print(dg.systematics(key, survey, fit).table)
        ```
    """

    def __init__(
        self,
        key: Key,
        fields: Field | Sequence[Field],
        *,
        feh: float = 0.0,
        stellar_model: str | IsochroneGrid = "mist",
        law: str = "milky_way",
        imf: Distribution | None = None,
        nebula: Nebula | None = None,
        library_size: int = 300_000,
        library: Library | None = None,
        progress: bool = True,
    ) -> None:
        self.fields = _inputs.as_fields(fields)
        self.bands = tuple(dict.fromkeys(band for field in self.fields for band in field.photometry.bands))
        self.feh = float(in_unit(feh, "dex", "feh"))
        self._stellar_model, self._law, self._imf, self._progress = stellar_model, law, imf, progress
        self._nebula = nebula or Nebula()
        self._grid = _inputs.checked_grid(self.fields, self.bands, self.feh, stellar_model, law, library)
        size = positive_int("library_size", library_size) if library is None else len(library)
        if size < _LEAST_LIBRARY:
            raise ValueError(f"A Survey needs a library of at least {_LEAST_LIBRARY:,} clusters, not {size:,}.")
        needed = size * _BYTES_PER_CLUSTER * len(self.fields)
        require_memory(needed, f"A survey with a library of {size:,}", "Use a smaller library.")

        pilot_key, library_key, key = jax.random.split(as_key(key), 3)
        self._design = None if library is not None else self._find_design(pilot_key)
        self._set_up(key, library if library is not None else self._simulate(library_key, self._design, size))

    def __len__(self) -> int:
        return sum(len(field.photometry) for field in self.fields)

    def __repr__(self) -> str:
        return f"Survey({len(self)} clusters in {len(self.fields)} field(s), library of {len(self.library):,})"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The library's limits in `log_mass`, `log_age` and `a_v`, over which populations are taken."""
        return dict(tailor.RANGES) if self._design is not None else self.library.ranges

    @property
    def ids(self) -> np.ndarray:
        """Each cluster's name in its catalogue, or else its row number there, from 1. The fields follow each other."""
        return ids_of(self.fields)

    @property
    def explained(self) -> np.ndarray:
        """A mask of the clusters that the library can make, with generous errors. The others count as outliers."""
        return np.concatenate([view.explained for view in self._views])

    def likelihood(self, key: Key, near: Galaxy | Sequence[Galaxy]) -> SurveyLikelihood:
        """A differentiable likelihood for your own model, which is precise for galaxies like those given.

        Args:
            key: A JAX random key, or a whole number.
            near: Such as `dg.galaxies(survey, fit)`, which span a fit's posterior.

        Returns:
            A `SurveyLikelihood`, whose `log_prob` takes a `Galaxy`.
        """
        galaxies = [near] if isinstance(near, Galaxy) else list(near)
        return self._likelihood(as_key(key), galaxies, np.full(len(galaxies), 1 / len(galaxies)))

    def _samplers(self, key: PRNGKeyArray, galaxies: Sequence[Galaxy], shares: np.ndarray) -> list[Sampler]:
        _inputs.require_galaxies(galaxies, len(self.fields), len(self.bands))
        rng = numpy_rng(key)
        return [Sampler(rng, view, galaxies, shares) for view in self._views]

    def _likelihood(self, key: PRNGKeyArray, galaxies: Sequence[Galaxy], shares: np.ndarray) -> SurveyLikelihood:
        samples = [
            sampler.sample(sampler.neighbours(_NEIGHBOURS), max(_CENSUS * len(sampler.view.mag), _LEAST_CENSUS))
            for sampler in self._samplers(key, galaxies, shares)
        ]
        return SurveyLikelihood(self._cells, tuple(samples), Opaque(self.ids.tolist()), Opaque(self.explained.tolist()))

    def _simulate(self, key: PRNGKeyArray, design: Any, size: int) -> Library:
        return tailor.simulate(key, self._grid, design, size, self._imf, self._progress)  # type: ignore[arg-type]

    def _set_up(self, key: PRNGKeyArray, library: Library) -> None:
        self.library = library
        own = _inputs.in_bands(library, self.bands)
        _inputs.require_comparable(self.fields, own)
        able, self._lacks = abilities(own, self._grid)
        self._cells = Cells(self.ranges, able)
        pool_key, slide_key = jax.random.split(key)
        pool, rng = make_pool(pool_key, own, self._grid, self._nebula, able), numpy_rng(slide_key)
        self._weight_per_volume = pool.weight_per_volume
        self._views = [View(rng, field, number, pool, self._cells) for number, field in enumerate(self.fields)]

    def _find_design(self, key: PRNGKeyArray) -> tailor.Design:
        """Where the catalogues' clusters lie, judged by a small library and a galaxy that allows almost anything."""
        library_key, set_up_key, *keys = jax.random.split(key, 2 + _PILOT_STEPS)
        self._design = tailor.first_design(self.feh)
        self._set_up(set_up_key, self._simulate(library_key, self._design, _PILOT_SIZE))
        feh: Any = self.feh
        for step_key in keys:
            guess = Galaxy(broad_population(), feh=feh, **_PILOT_GALAXY)
            each = [s.neighbours(_PILOT_NEIGHBOURS).clusters for s in self._samplers(step_key, [guess], np.ones(1))]
            seen = jax.tree.map(lambda *x: np.concatenate(x), *each)
            feh = float(np.mean(seen.feh, where=~seen.is_old)) if not seen.is_old.all() else feh
        return tailor.design_for(seen, feh)

    def _with_fields(self, key: PRNGKeyArray, fields: Sequence[Field]) -> "Survey":
        twin = copy.copy(self)
        twin.fields = tuple(fields)
        twin._set_up(key, self.library)
        return twin

    def _with_library(self, key: PRNGKeyArray, library: Library) -> "Survey":
        twin = copy.copy(self)
        twin._set_up(key, library)
        return twin

    def _simulated_again(self, key: PRNGKeyArray, stellar_model: str | None = None) -> "Survey":
        """A copy with a new library, from the same stellar model or from a built-in one."""
        twin = copy.copy(self)
        if stellar_model is not None:
            twin._grid = BUILT_IN[stellar_model](self.bands, law=self._law)
        library_key, key = jax.random.split(key)
        twin._set_up(key, twin._simulate(library_key, self._design, len(self.library)))
        return twin
