"""The exact likelihood of stars that are independent draws from a mass function (eq. A.1, generalised)."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution

from jaxcluster._core.masses import SelectedMasses
from jaxcluster._devices import Devices, make_mesh, place, whole
from jaxcluster._identity import plain
from jaxcluster._ids import keep_ids, on_host
from jaxcluster._notebook import columns_html
from jaxcluster._opaque import UNKNOWN, Opaque
from jaxcluster._padding import Padded, fill, padded_rows, padded_size, repeat_last, replaced
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, safe_log
from jaxcluster.distributions._base import clamp
from jaxcluster.imf.effects import Effect, Effects, Selection, Shift, as_effects, with_selection
from jaxcluster.imf.masses import checked
from jaxcluster.imf.parametric import Independent

_RANGE = 1e-6, 1e5  # of birth masses
_CELL = 0.01  # in ln m, near the observed masses; three times that elsewhere
_SUBCELLS = 16
_MANY_STARS = 1024  # beyond which padding costs more than compiling, unless it is slight
_UNREACHABLE = 1e-12  # a density that only a 7-sigma error could give


class Likelihood(eqx.Module):
    """The observed masses of one cluster, and the effects between them and its initial mass function.

    Args:
        masses: In solar masses, (stars,). Or the result of `populations.mass_function`, which brings its own effects
            and ids.
        effects: Any of this package's, in the order in which they act. They are held fixed.
        ids: A name or a whole number for each star. By default the row numbers from 1.
        resolution: 2 halves the cells in birth mass over which the effects are integrated. It can be up to 8.
        devices: Such as `jax.devices()`, to split the stars among them. Only effects that change masses need that.

    Example:
        ```python
        like = imf.Likelihood(masses, [imf.Ramp(0.1, 0.5), imf.LognormalErrors(0.1)])
        total = like.log_prob(imf.Kroupa(index_high=-2.0)).sum()
        ```
    """

    masses: Float[Array, " stars"]
    effects: tuple[Effect, ...]
    _edges: Float[Array, " cells+1"]  # in ln m
    _unmoved: Float[Array, " stars"]  # the chance that a star born with this mass is seen with it
    _moved: Float[Array, "stars cells"] | None  # the density in ln m here of a star born in each cell
    _lost: Float[Array, " cells"]
    _seen: Float[Array, " cells"]
    _ids: Opaque
    _inputs: Opaque = UNKNOWN  # the arguments that are no attributes
    _mesh: Mesh | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        masses: ArrayLike | SelectedMasses,
        effects: Effects = (),
        *,
        ids: Iterable[str | int] | None = None,
        resolution: float = 1.0,
        devices: Devices = None,
    ) -> None:
        resolution = in_unit(resolution, DIMENSIONLESS, "resolution")
        self._mesh = make_mesh(devices)
        if isinstance(masses, SelectedMasses) and ids is None:
            ids = masses.ids
        given, effects = with_selection(masses, effects)
        masses = checked(given, 2)
        self.masses, self.effects = as_float(masses), as_effects(effects, len(masses))
        self._ids = keep_ids(ids, len(masses))
        if not 0 < resolution <= 8:
            raise ValueError(f"resolution must be positive and at most 8, not {resolution}.")
        if others := [effect for effect in self.effects if not isinstance(effect, Selection | Shift)]:
            raise TypeError(f"The effect {others[0]!r} has no likelihood. Fit the masses by simulation instead.")
        edges = _cells(np.log(masses), self.effects, _CELL / resolution)
        unmoved, moved, seen = _response(masses, self.effects, edges)
        reach = unmoved + (0 if moved is None else moved.max(axis=1))
        if (bad := reach < _UNREACHABLE).any():
            raise ValueError(
                f"With these effects {bad.sum()} of the stars could not have been observed, first the mass of "
                f"{masses[bad][0]:g} in row {bad.argmax()}. Check the age and the completeness, or add errors."
            )
        self._edges, self._unmoved, self._seen, self._lost = map(as_float, (edges, unmoved, seen, 1 - seen))
        self._moved = None if moved is None else place(self._mesh, as_float(np.where(moved > 1e-25, moved, 0)))
        self._inputs = Opaque({"resolution": resolution})

    def __len__(self) -> int:
        return len(self.masses)

    def __repr__(self) -> str:
        effects = ", ".join(type(effect).__name__ for effect in self.effects) or "no effects"
        return f"Likelihood({len(self)} stars; {effects})"

    def _repr_html_(self) -> str:
        return columns_html(repr(self), {"Solar masses": self.masses})

    @property
    def ids(self) -> np.ndarray:
        """Each star's name in the catalogue, or else its row number from 1."""
        return on_host(self._ids, "ids")

    @property
    def explained(self) -> np.ndarray:
        """A mask of the stars that could have been observed: all, since the constructor refuses any other."""
        return np.ones(len(self), bool)

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes."""
        return plain((self.masses, self.effects, self._inputs.value))

    def _padded(self) -> Padded:
        """With copies of the last star, and cells of no width, up to one of a few sizes."""
        if self._mesh is not None:  # its table is spread over the devices already
            return Padded(self, self, np.ones(len(self), bool))
        stars = padded_rows(len(self), many=_MANY_STARS)
        cells = padded_size(len(self._seen)) if stars <= _MANY_STARS else padded_rows(len(self._seen))
        twin = replaced(
            self,
            masses=as_float(repeat_last(self.masses, stars)),
            _unmoved=as_float(repeat_last(self._unmoved, stars)),
            _moved=None if self._moved is None else as_float(fill(repeat_last(self._moved, stars), cells, axis=1)),
            _edges=as_float(repeat_last(self._edges, cells + 1)),
            _seen=as_float(fill(self._seen, cells)),
            _lost=as_float(fill(self._lost, cells)),
        )
        return Padded(self, twin, np.arange(stars) < len(self))

    def _born(self, imf: Distribution) -> Float[Array, " cells"]:
        """The chance of being born in each cell, of which only the part within the mass function's limits counts."""
        low, high = _limits(imf)
        edges = clamp(self._edges, jnp.log(low), jnp.log(high))
        middle = (edges[1:] + edges[:-1]) / 2
        return jnp.diff(edges) * jnp.exp(middle + imf.log_prob(clamp(jnp.exp(middle), low, high)))

    @jax.jit
    def log_prob(self, imf: Independent | Distribution) -> Float[Array, " stars"]:
        """The log-likelihood of each star.

        Args:
            imf: A parametric model, such as `Kroupa()`, or any NumPyro distribution of mass in solar masses.

        Returns:
            The natural log of each star's density per solar mass, among the stars that are observed, (stars,).
        """
        imf = _distribution(imf)
        born, (low, high) = self._born(imf), _limits(imf)
        inside = (self.masses >= low) & (self.masses <= high)
        at_birth = jnp.where(inside, imf.log_prob(clamp(self.masses, low, high)), -jnp.inf)
        if self._moved is None:
            log_density = at_birth + safe_log(self._unmoved)
        else:
            moved = whole(self._mesh, jnp.matmul(self._moved, born, precision="highest"))[: len(self)] / self.masses
            log_density = safe_log(self._unmoved * jnp.exp(at_birth) + moved)
        fraction = _average(self._seen, born)
        return jnp.where((fraction > 0) & ~jnp.isnan(log_density), log_density - safe_log(fraction), -jnp.inf)

    @jax.jit
    def observed_fraction(self, imf: Independent | Distribution) -> Array:
        """The chance that a star is observed.

        Args:
            imf: A parametric model, such as `Kroupa()`, or any NumPyro distribution of mass in solar masses.

        Returns:
            A number from 0 to 1.
        """
        return _average(self._seen, self._born(_distribution(imf)))

    def log_prob_count(self, imf: Independent | Distribution, n_stars: ArrayLike) -> Array:
        """The binomial term, which added to the sum of `log_prob` gives the paper's eq. A.1.

        Args:
            imf: A parametric model, such as `Kroupa()`, or any NumPyro distribution of mass in solar masses.
            n_stars: The number of stars born, which need not be whole.

        Returns:
            The natural log of the chance of observing as many stars as were, in the shape of `n_stars`.
        """
        return self._log_prob_count(imf, as_float(n_stars, DIMENSIONLESS, "n_stars"), as_float(len(self)))

    @jax.jit
    def _log_prob_count(self, imf: Independent | Distribution, n_stars: Array, n: Array) -> Array:
        """For `n` stars that are observed."""
        born = self._born(_distribution(imf))
        seen = _average(self._seen, born)
        lost = _average(self._lost, born)
        missing = n_stars - n
        some = jnp.maximum(missing, 0)
        ways = -jnp.log(some + n + 1) - betaln(some + 1, n + 1.0)
        log_prob = ways + n * safe_log(seen) + some * safe_log(jnp.where(missing > 0, lost, 1.0))
        return jnp.where(missing >= 0, log_prob, -jnp.inf)


def _distribution(imf: Independent | Distribution) -> Distribution:
    imf = imf.distribution if isinstance(imf, Independent) else imf
    if not isinstance(imf, Distribution):
        raise TypeError(
            f"{type(imf).__name__} has no exact likelihood. Choose a parametric model, or fit the masses by simulation."
        )
    if imf.shape():
        raise ValueError("The likelihood takes one mass function, not an array of them. Use jax.vmap for many.")
    return imf


def _limits(imf: Distribution) -> tuple[Array, Array]:
    low, high = (as_float(getattr(imf.support, *end)) for end in (("lower_bound", 0), ("upper_bound", jnp.inf)))
    return clamp(low, *_RANGE), clamp(high, *_RANGE)


def _average(values: Array, born: Array) -> Array:
    total = born.sum()
    return jnp.where(total > 0, jnp.sum(values * born) / jnp.where(total > 0, total, 1.0), 0.0)


def _cells(log_masses: np.ndarray, effects: tuple[Effect, ...], width: float) -> np.ndarray:
    """Edges in ln m, with one wherever a selection jumps or bends."""
    coarse = np.arange(np.log(_RANGE[0]), np.log(_RANGE[1]) + 3 * width, 3 * width)
    fine = np.arange(log_masses.min() - 1, log_masses.max() + 1, width)
    corners = np.array([mass for e in effects if isinstance(e, Selection) for mass in e._corners()], dtype=float)
    edges = np.concatenate([coarse[(coarse < fine[0]) | (coarse > fine[-1])], fine, np.log(corners[corners > 0])])
    return np.unique(edges.astype(np.float32)).astype(float)


_probability = jax.jit(lambda selection, mass: selection.probability(mass))


def _chances(selection: Selection, masses: np.ndarray) -> np.ndarray:
    padded = as_float(repeat_last(masses, padded_size(len(masses))))
    return np.asarray(_probability(selection, padded), dtype=float)[: len(masses)]


def _response(
    masses: np.ndarray, effects: tuple[Effect, ...], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """`Likelihood`'s `_unmoved`, `_moved` and `_seen`, found by undoing the effects from the last to the first."""
    widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    points = np.exp(edges[:-1, None] + widths[:, None] * (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS)
    unmoved, moved, lost = np.ones(len(masses)), None, np.zeros(len(widths))
    for effect in reversed(effects):
        if isinstance(effect, Selection):
            chances = _chances(effect, np.append(masses, points))
            if not ((chances >= 0) & (chances <= 1)).all():
                raise ValueError(f"A completeness must lie from 0 to 1 for all masses from {_RANGE[0]} to {_RANGE[1]}.")
            kept = chances[len(masses) :].reshape(points.shape).mean(axis=1)
            unmoved, lost = unmoved * chances[: len(masses)], 1 - kept * (1 - lost)
            moved = None if moved is None else moved * kept
        elif isinstance(effect, Shift) and (share := effect._share()):
            arriving = -np.diff(effect._cdf(np.log(masses)[:, None] - edges)) / widths * (share * unmoved[:, None])
            if moved is not None or lost.any():
                # From each cell to each other. The outermost cells take all that would leave the range.
                onward = share * np.diff(effect._cdf(edges[1:-1] - middles[:, None]), prepend=0, append=1)
                lost = (1 - share) * lost + onward @ lost
                arriving += 0 if moved is None else (1 - share) * moved + moved @ onward.T
            unmoved, moved = (1 - share) * unmoved, arriving
    return unmoved, moved, np.clip(1 - lost, 0, 1)
