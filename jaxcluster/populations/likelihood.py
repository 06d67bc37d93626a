"""The likelihood of a cluster's stars (Stenning et al. 2016, eq. 2-11), normalised over their selection."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcluster._devices import Devices, make_mesh
from jaxcluster._identity import plain
from jaxcluster._ids import keep_ids, on_host
from jaxcluster._notebook import by_band, columns_html
from jaxcluster._opaque import UNKNOWN, Opaque
from jaxcluster._padding import padded_rows, padded_size, repeat_last, replaced
from jaxcluster._resolved.catalogue import as_list, check_selected, errors, kept_inputs, log_field
from jaxcluster._resolved.curves import Recipe, node_count, recipe
from jaxcluster._resolved.integral import Integral
from jaxcluster._resolved.selection import SelectionTable, select, tabulate
from jaxcluster._resolved.star_blocks import StarBlocks
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, is_concrete, safe_log
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import Photometry
from jaxcluster.populations._kernels.sequences import Sequences, sequences
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.parallaxes import MeanParallax, checked_zero_point, summarise
from jaxcluster.stellar import IsochroneGrid

_USUAL_MEMBERSHIP = 0.95
_LEAST_SEEN = 1e-10  # the share of a cluster's stars below which it counts as invisible
_LEAST_PADDED = 1024  # stars. Padding costs no pairs, so most open clusters can share one size.
_MANY_STARS = 20_000  # beyond which the sizes lie closer, since a fit keeps a term for each row


class Terms(NamedTuple):
    """A star's density is exp(log_member) times the integral, plus exp(log_field)."""

    sequences: Sequences
    seen: Float[Array, " pieces"]
    integral: Integral
    log_member: Float[Array, " stars"]
    log_field: Float[Array, " stars"]
    possible: Array


class Likelihood(eqx.Module):
    """The density of each star's magnitudes, with its mass, companion, population and membership summed over.

    Args:
        grid: Isochrones in the catalogue's bands. If it has a model error, each star's scatter is summed over too.
        photometry: Apparent magnitudes. A column may be a colour, such as "B-V".
        binaries: Whether stars may have unresolved companions. All do, as in the paper, unless the cluster
            has a `binary_fraction`.
        membership: The prior probability that a catalogued star is a member: one value, or one for each star.
            By default the catalogue's own, or else 0.95. A survey's probabilities are multiplied by 0.95.
        completeness: How stars entered the catalogue: one function, or a list whose product it is. It covers
            magnitude cuts, completeness and sampling fractions. None says that no star was left out.
        field: The stars of a control field. By default field stars are uniform over the catalogue's range.
        min_error: In magnitudes. Smaller errors are raised to this.
        mass_ratios: The number of mass ratios at which binaries are placed, up to 10,000.
        steps: Sum over this many masses between neighbouring points of the isochrone, as the paper does.
            By default the integral is exact.
        normalise: False gives the paper's eq. 10 as it stands, which ignores the selection and is biased.
        parallaxes: Whether the stars' mean parallax, if they have any, counts too. Its term is shared equally among
            theirs. All stars are taken to lie at one distance, which for a near cluster needs a `Survey`.
        parallax_zero_point: The catalogue's parallaxes less the true ones, in mas. By default Gaia DR3's, -0.017.
        parallax_floor: The error of that in mas, which all the stars share. By default 0.025.
        devices: Such as `jax.devices()`, to share the stars' integrals among them.

    Example:
        ```python
        like = populations.Likelihood(grid, phot, completeness=jc.completeness.HardCut("V", 20.0))
        total = like.log_prob(populations.Cluster(9.6, 0.0, 9.6, 0.1)).sum()
        ```
    """

    grid: IsochroneGrid
    bands: tuple[str, ...] = eqx.field(static=True)
    binaries: bool = eqx.field(static=True)
    mass_ratios: int = eqx.field(static=True)
    steps: int | None = eqx.field(static=True)
    normalise: bool = eqx.field(static=True)
    membership: Float[Array, " stars"]
    _recipe: Recipe = eqx.field(static=True)
    _certain: bool = eqx.field(static=True)  # whether any star is surely a member
    _blocks: StarBlocks
    _tables: list[SelectionTable]
    _log_field: Float[Array, " stars"]
    _log_passed: Float[Array, " stars"]  # the completeness at the observed magnitudes
    _ids: Opaque
    _inputs: Opaque = UNKNOWN  # the arguments that are no attributes
    _parallax: Float[Array, " 2"] | None = None  # the cluster's, and its error

    def __init__(
        self,
        grid: IsochroneGrid,
        photometry: Photometry,
        *,
        binaries: bool = False,
        membership: ArrayLike | None = None,
        completeness: Completeness | Iterable[Completeness] | None = None,
        field: Photometry | None = None,
        min_error: float = 0.0,
        mass_ratios: int = 32,
        steps: int | None = None,
        normalise: bool = True,
        parallaxes: bool = True,
        parallax_zero_point: float | None = None,
        parallax_floor: float | None = None,
        devices: Devices = None,
    ) -> None:
        membership = in_unit(membership, DIMENSIONLESS, "membership")
        min_error = in_unit(min_error, "mag", "min_error")
        if not isinstance(grid, IsochroneGrid) or not isinstance(photometry, Photometry):
            raise TypeError("Likelihood takes an IsochroneGrid and then a Photometry.")
        self.grid, self.bands, self._recipe = grid, photometry.bands, recipe(photometry.bands, grid)
        self.binaries, self.normalise = bool(binaries), bool(normalise)
        self.mass_ratios = node_count("mass_ratios", mass_ratios)
        self.steps = None if steps is None else node_count("steps", steps)
        err = errors(photometry, min_error)
        prior = checked_membership(_own_membership(photometry) if membership is None else membership, len(photometry))
        self.membership, self._certain = as_float(prior), bool((prior > 1 - 1e-7).any())
        functions = as_list(completeness)
        self._log_passed = as_float(np.log(check_selected(functions, photometry)) * normalise)
        self._tables = tabulate(functions, photometry.bands, photometry.mag, err) if normalise else []
        self._blocks = StarBlocks(photometry.mag, err, make_mesh(devices))
        self._log_field = as_float(log_field(photometry.bands, photometry.mag, err, field, functions))
        self._ids = keep_ids(photometry.ids, len(photometry))

        zero_point = checked_zero_point(photometry, parallax_zero_point, parallax_floor)
        distances = summarise(photometry, prior, *zero_point) if parallaxes else None
        self._parallax = None if distances is None else jnp.stack(distances.mean)
        self._inputs = kept_inputs(
            functions,
            photometry=photometry,
            field=field,
            min_error=min_error,
            parallaxes=bool(parallaxes),
            parallax_zero_point=zero_point[0],
            parallax_floor=zero_point[1],
        )

    def __len__(self) -> int:
        return len(self.membership)

    def __repr__(self) -> str:
        return f"Likelihood({len(self)} stars in {', '.join(self.bands)}; {'with' if self.binaries else 'no'} binaries)"

    def _repr_html_(self) -> str:
        columns = by_band(self.bands, self._photometry()[0])
        return columns_html(repr(self), columns | {"Prior membership": self.membership})

    @property
    def ids(self) -> np.ndarray:
        """Each star's name in the catalogue, or else its row number from 1."""
        return on_host(self._ids, "ids")

    @property
    def explained(self) -> np.ndarray:
        """A mask of the stars that some cluster could hold: all, since its distance, dust and errors are free."""
        return np.ones(len(self), bool)

    def log_prob(self, cluster: Cluster) -> Float[Array, " stars"]:
        """The log-likelihood of each star.

        Args:
            cluster: The model. A value that is impossible or off the grid raises an error; if traced, it gives -inf.

        Returns:
            The natural log of each star's density, per magnitude in each of its measured columns, (stars,).
        """
        self._check(cluster)
        return log_prob(self, cluster)

    def observed_fraction(self, cluster: Cluster) -> Float[Array, ""]:
        """The share of the stars on the cluster's isochrones that the catalogue holds.

        Args:
            cluster: The model.

        Returns:
            A number from 0 to 1.
        """
        self._check(cluster)
        return _observed_fraction(self, cluster)

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes; or None if they are not known."""
        if self._inputs.value is None:
            return None
        settings = self.binaries, self.mass_ratios, self.steps, self.normalise
        inputs = self._inputs.value
        if self._parallax is None:  # so that the checkpoints of releases that had no parallaxes resume
            inputs = {name: value for name, value in inputs.items() if not name.startswith("parallax")}
        return plain((self.grid, self.membership, settings, inputs))

    def _check(self, cluster: Cluster) -> None:
        if not isinstance(cluster, Cluster):
            raise TypeError(f"The likelihood takes a Cluster, not {type(cluster).__name__}.")
        if cluster.error_floor.shape not in ((), (len(self.bands),)):
            raise ValueError(f"error_floor needs one value, or one for each of {', '.join(self.bands)}.")
        if cluster.membership is not None and cluster.membership.shape not in ((), (len(self),)):
            raise ValueError(f"membership needs one value, or one for each of the {len(self)} stars.")
        fraction = cluster.binary_fraction
        if not self.binaries and fraction is not None and (not is_concrete(fraction) or np.any(fraction)):
            raise ValueError("The cluster has a binary_fraction, so build the Likelihood with binaries=True.")
        stragglers = cluster.straggler_fraction
        if stragglers is not None and (not is_concrete(stragglers) or stragglers > 0):
            raise ValueError("Only a populations.Survey has blue stragglers. Use one, or leave straggler_fraction out.")
        cluster._require(self.grid)

    def _terms(self, cluster: Cluster) -> Terms:
        model = sequences(self.grid, cluster, self._recipe, self.mass_ratios * self.binaries, self.normalise)
        error_floor = jnp.broadcast_to(cluster.error_floor, len(self.bands))
        pieces, seen = select(model.pieces, self._tables, error_floor)
        possible = model.inside.all() & jnp.array(list(cluster._possible().values())).all() & (seen.sum() > _LEAST_SEEN)
        pieces = pieces._replace(log_density=jnp.where(possible, pieces.log_density, -jnp.inf))
        prior = self.membership if cluster.membership is None else cluster.membership
        log_member = jnp.log(jnp.maximum(prior, 1e-30)) + self._log_passed
        if self.normalise:
            log_member -= jnp.log(jnp.where(possible, seen.sum(), 1.0))
        log_other = safe_log(1 - prior) + self._log_field
        given = cluster.membership is not None
        floor = None if self._certain and not given else log_other - log_member
        return Terms(
            model, seen, Integral(self._blocks, pieces, error_floor, floor, self.steps), log_member, log_other, possible
        )

    def _subset(self, rows: np.ndarray) -> "Likelihood":
        """The same model for some of the stars. It is not to be saved."""
        mag, err = self._photometry()
        return self._with_stars(StarBlocks(mag[rows], err[rows]), rows)

    def _padded(self, size: int | None = None) -> "Likelihood":
        """With its last star repeated, to one of a few sizes, so that other catalogues share its compiled programs."""
        if size is None:
            size = padded_size(len(self), _LEAST_PADDED) if len(self) < _MANY_STARS else padded_rows(len(self))
        return self._with_stars(self._blocks.padded(size), repeat_last(np.arange(len(self)), size))

    def _with_stars(self, blocks: StarBlocks, rows: np.ndarray) -> "Likelihood":
        by_star = {
            name: as_float(np.asarray(getattr(self, name))[rows])
            for name in ("membership", "_log_field", "_log_passed")
        }
        return replaced(self, _blocks=blocks, _ids=UNKNOWN, _inputs=UNKNOWN, **by_star)

    def _coarser(self, points: np.ndarray, mass_ratios: int) -> "Likelihood":
        """With only these of the grid's points, and no more than so many mass ratios."""
        return replaced(self, grid=self.grid._on_points(points), mass_ratios=min(self.mass_ratios, mass_ratios))

    def _photometry(self) -> tuple[np.ndarray, np.ndarray]:
        """The magnitudes and errors, in the catalogue's order."""
        mag, variance = (
            np.asarray(x, dtype=float).transpose(0, 2, 1).reshape(-1, len(self.bands))[np.asarray(self._blocks.places)]
            for x in (self._blocks.mag, self._blocks.variance)
        )
        return np.where(variance > 0, mag, np.nan), np.where(variance > 0, np.sqrt(variance), np.nan)


@eqx.filter_jit
def log_prob(like: Likelihood, cluster: Cluster, stars: ArrayLike | None = None) -> Array:
    """`stars` is the number that share the parallax's term, if not all rows do."""
    terms = like._terms(cluster)
    density = terms.log_member + terms.integral.log_density(plus=terms.log_field - terms.log_member)[0]
    shared = parallax_term(like, cluster) / (len(like) if stars is None else stars)
    return jnp.where(terms.possible, density + shared, -jnp.inf)


def parallax_term(like: Likelihood, cluster: Cluster) -> Array:
    """The log-likelihood of the mean parallax. Populations count by their fractions."""
    if like._parallax is None:
        return jnp.zeros(())
    return MeanParallax(*like._parallax).log_prob(jnp.sum(cluster.fractions * cluster.distance_modulus))


def for_padded(cluster: Cluster, like: Likelihood) -> Cluster:
    """The cluster, with any membership that it has for each star lengthened to suit a padded likelihood."""
    if cluster.membership is None or not cluster.membership.ndim:
        return cluster
    return replaced(cluster, membership=as_float(repeat_last(cluster.membership, len(like))))


@eqx.filter_jit
def _observed_fraction(like: Likelihood, cluster: Cluster) -> Array:
    terms = like._terms(cluster)
    return jnp.where(terms.possible, terms.seen.sum(), 0.0)


def _own_membership(photometry: Photometry) -> ArrayLike:
    """The catalogue's. A survey's sure member may be a white dwarf or a blend, so it gets no more than the usual."""
    if photometry.membership is None:
        return _USUAL_MEMBERSHIP
    scale = 1.0 if photometry.membership_is_prior else _USUAL_MEMBERSHIP
    return np.where(np.isnan(photometry.membership), _USUAL_MEMBERSHIP, scale * photometry.membership)


def checked_membership(given: ArrayLike, stars: int) -> np.ndarray:
    """A prior probability for each of so many stars."""
    prior = np.asarray(given, dtype=float)
    if prior.shape not in ((), (stars,)):
        raise ValueError(f"membership needs one value, or one for each of the {stars} stars, not {prior.shape}.")
    if (bad := prior[~((prior >= 0) & (prior <= 1))]).size:
        raise ValueError(f"membership is a probability from 0 to 1, not {bad[0]:g}. Divide percentages by 100.")
    if not prior.any():
        raise ValueError("Every star's prior membership is 0. Give membership=0.95, or each star's own.")
    return np.broadcast_to(prior, stars)
