"""The likelihood of a resolved population's history (Walmswell et al. 2013, eq. 6, 7, 15 and 20)."""

from collections.abc import Iterable
from copy import deepcopy
from functools import partial
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution

from jaxcluster._devices import Devices, make_mesh, place, whole
from jaxcluster._identity import plain
from jaxcluster._ids import keep_ids, on_host
from jaxcluster._notebook import by_band, columns_html
from jaxcluster._opaque import UNKNOWN, Opaque
from jaxcluster._outliers import is_fraction
from jaxcluster._resolved.catalogue import as_list, has_code, kept_inputs
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, warn
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import ArtificialStars, Photometry
from jaxcluster.sfh._kernels.ages import age_bins
from jaxcluster.sfh._kernels.cmd_table import INVISIBLE, PARAMETERS, CmdTable, nodes
from jaxcluster.sfh._kernels.comparisons import KINDS, Comparison
from jaxcluster.sfh._kernels.indices import UnexplainedRows
from jaxcluster.sfh._kernels.layouts import explained_stars
from jaxcluster.sfh._kernels.mode_tables import ModeTables, Sides, mode_limits
from jaxcluster.sfh._kernels.rows import Rows
from jaxcluster.sfh._kernels.stars import Stars
from jaxcluster.sfh.history import History, masses
from jaxcluster.stellar import IsochroneGrid

OUTLIERS = 1e-3
_LEAST_OUTLIERS = 1e-10  # so that no star is impossible
_UNEXPLAINED = 1e-3  # of the uniform density
VARIABLES = (*PARAMETERS, "modes")  # what the partial CMDs may depend on

Range = float | tuple[float, float]


class Model(NamedTuple):
    """The partial CMDs at one distance and extinction, and the rows that they are compared with."""

    density: Float[Array, "rows bins"]  # per solar mass, over the uniform density
    counts: Float[Array, "2 bins"]  # per solar mass: the stars catalogued, and those too faint
    inside: Array
    sides: Sides | None = None  # the same on either side of each mode, if those vary
    steps: Array | None = None  # how far the modes go towards those; `counts` have then moved with them

    def _identity(self) -> None:
        """A checkpoint knows it by the likelihood from which it was computed."""


class Likelihood(eqx.Module):
    """How well a star formation history explains a catalogue of resolved stars.

    Args:
        grid: Isochrones in the catalogue's bands. If it has a model error, each star's scatter is summed over.
        photometry: Apparent magnitudes. A column may be a colour, such as "V-I".
        feh: The [Fe/H] of all stars, in dex.
        helium: Their mass fraction Y, if the grid has that axis.
        distance_modulus: The true one in magnitudes: a number, or a range (low, high) within which it can be fitted.
        a_v: The mean extinction in V in magnitudes: a number, or such a range.
        r_v: A_V / E(B-V), from 2 to 6: a number, or such a range. By default the grid's own.
        modes: The grid's smooth errors, in standard deviations. By default each can be fitted from -3 to 3, for which
            set-up makes 2 to 6 more tables for every mode that moves the stars. A tuple (low, high) is another range,
            whose ends may have a value for each mode. A number or a list fixes them: `modes=0` is the quickest.
        min_age, max_age: In years. By default all that the grid has, up to 13.8 Gyr.
        age_edges: The edges of the bins of age in years, instead. By default bins are 1 Myr wide, or 1% of their age.
        completeness: How stars entered the catalogue: one function, or a list whose product it is. Those on
            observed magnitudes are the selection region. None says that no star was left out.
        completeness_shift: Magnitudes, as a number or a range, by which the functions on true magnitudes move fainter.
        artificial_stars: They add their completeness, and give the errors for every kind but "l2".
        kind: "l2" uses each star's own errors, and "l1" those at its true magnitudes, from the nearest star.
            "poisson" and "chi2_gamma" bin the latter.
        cells: For those two: the cells' sides in colour and magnitude, or a list of edges for each.
        field: The stars of a control field, which make a further component.
        imf: The density dN/dm of the primaries' initial masses. By default Kroupa's.
        binary_fraction: The share of stars with a companion, whose mass ratio is uniform from 0 to 1.
        mass_ratios: The number of mass ratios at which binaries are placed, up to 10,000.
        a_v_scatter: The standard deviation of A_V from star to star, in magnitudes.
        error_floor: Magnitudes added in quadrature to the errors: one value, or one for each column.
        nodes_per_range: The table's nodes for each fitted range, from 4 to 10,000. By default they follow the errors.
        devices: Such as `jax.devices()`, to split the stars or cells among them.
        progress: Whether to show a progress bar.

    Attributes:
        age_edges: The edges of the bins of age, in years.

    Example:
        ```python
        cut = jc.completeness.HardCut("V", 24.0)
        like = sfh.Likelihood(grid, phot, distance_modulus=24.5, a_v=(0.0, 0.5), max_age=3e8, completeness=cut)
        total = like.log_prob(sfh.Bursts(5e7, 1e7), a_v=0.2).sum()
        ```
    """

    bands: tuple[str, ...] = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    age_edges: Float[Array, " bins+1"]
    _far: np.ndarray  # whether no age explains each row
    _mag: np.ndarray
    _table: CmdTable
    _comparison: Comparison
    _exact: Opaque  # the partial CMDs at any point, to check the table
    _record: Opaque
    _ids: Opaque
    _explained: Opaque
    _inputs: Opaque = UNKNOWN  # the arguments that are no attributes
    _modes: ModeTables | None = None  # None unless they can vary
    _mesh: Mesh | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        grid: IsochroneGrid,
        photometry: Photometry,
        *,
        feh: float = 0.0,
        helium: float | None = None,
        distance_modulus: Range = 0.0,
        a_v: Range = 0.0,
        r_v: Range | None = None,
        modes: Any = None,
        min_age: float | None = None,
        max_age: float | None = None,
        age_edges: ArrayLike | None = None,
        completeness: Completeness | Iterable[Completeness] | None = None,
        completeness_shift: Range = 0.0,
        artificial_stars: ArtificialStars | None = None,
        kind: Literal["l2", "l1", "poisson", "chi2_gamma"] = "l2",
        cells: Any = (0.1, 0.2),
        field: Photometry | None = None,
        imf: Distribution | None = None,
        binary_fraction: float = 0.0,
        mass_ratios: int = 12,
        a_v_scatter: float = 0.0,
        error_floor: ArrayLike = 0.0,
        nodes_per_range: int | None = None,
        devices: Devices = None,
        progress: bool = True,
    ) -> None:
        feh = in_unit(feh, "dex", "feh")
        helium = in_unit(helium, DIMENSIONLESS, "helium")
        binary_fraction = in_unit(binary_fraction, DIMENSIONLESS, "binary_fraction")
        a_v_scatter = in_unit(a_v_scatter, "mag", "a_v_scatter")
        distance_modulus = in_unit(distance_modulus, "mag", "distance_modulus")
        a_v = in_unit(a_v, "mag", "a_v")
        completeness_shift = in_unit(completeness_shift, "mag", "completeness_shift")
        r_v = in_unit(r_v, DIMENSIONLESS, "r_v")
        cells = in_unit(cells, "mag", "cells")
        error_floor = in_unit(error_floor, "mag", "error_floor")
        self._mesh = make_mesh(devices)
        if not isinstance(grid, IsochroneGrid) or not isinstance(photometry, Photometry):
            raise TypeError("Likelihood takes an IsochroneGrid and then a Photometry.")
        if kind not in KINDS:
            raise ValueError(f"kind is one of {', '.join(KINDS)}, not {kind!r}.")
        self.bands = photometry.bands
        self.kind = kind
        self._mag = photometry.mag
        edges = age_bins(grid, min_age, max_age, age_edges)
        self.age_edges = as_float(edges)
        stars = Stars(grid, self.bands, feh, helium, imf, binary_fraction, a_v_scatter, mass_ratios)
        limits = mode_limits(grid, modes)
        functions = as_list(completeness)
        rows = Rows(stars, photometry, edges, KINDS[kind], functions, artificial_stars, error_floor, cells)
        self._comparison = KINDS[kind].on(rows.layout, field)

        given = {"distance_modulus": distance_modulus, "a_v": a_v, "completeness_shift": completeness_shift}
        axes = {name: nodes(name, x, rows.resolution, nodes_per_range) for name, x in given.items()}
        if axes["completeness_shift"].any() and not any(function.on == "true" for function in functions):
            raise ValueError("completeness_shift needs a completeness function on true magnitudes, such as a Sigmoid.")
        if r_v is not None:
            axes["r_v"] = _r_v_nodes(stars, r_v, axes["a_v"][-1], rows.resolution, nodes_per_range)

        size = len(self) * (len(edges) - 1)
        at_middle = partial(rows, modes=None if limits is None else limits.mean(axis=0))
        table = CmdTable(at_middle, axes, size, progress)
        self._far = _far_rows(table, self._comparison)
        self._explained = Opaque(explained_stars(self._far, rows.layout.row_of_star))
        self._ids = keep_ids(photometry.ids, len(photometry))
        self._table = _placed(self._mesh, table)
        self._modes = None
        if limits is not None and len(limits) == 2:

            def tabulate(function: Any, tables: int) -> CmdTable:
                return _placed(self._mesh, CmdTable(function, axes, size, False, tables))

            self._modes = ModeTables.prepare(rows, self._comparison.stars_in_rows(), limits, axes, tabulate, progress)

        fixed = {name: float(x[0]) for name, x in axes.items() if len(x) == 1}
        is_interpolated = bool(self._table.axes) or self._modes is not None
        self._exact = Opaque(partial(at_middle, **fixed) if is_interpolated else None, has_code=has_code(functions))
        held = {"modes": limits[0].tolist()} if limits is not None and self._modes is None else {}
        self._record = Opaque({"kind": kind, "bands": list(photometry.bands), "feh": float(feh), **fixed, **held})
        self._inputs = kept_inputs(
            functions,
            grid=grid,
            photometry=photometry,
            feh=feh,
            helium=helium,
            artificial_stars=artificial_stars,
            field=field,
            imf=stars.imf,
            binary_fraction=binary_fraction,
            mass_ratios=mass_ratios,
            a_v_scatter=a_v_scatter,
            nodes_per_range=nodes_per_range,
            modes=limits,
            **deepcopy(
                given | {"r_v": r_v, "cells": cells, "error_floor": error_floor}
            ),  # the caller may change its lists
        )
        if self._far.any():
            warn(self._report())

    @property
    def ids(self) -> np.ndarray:
        """Each star's name in the catalogue, or else its row number from 1."""
        return on_host(self._ids, "ids")

    @property
    def explained(self) -> np.ndarray:
        """A mask of the stars that some age explains. The others count as field stars or outliers.

        For a binned kind a star goes with its cell, and one that is in no cell is True.
        """
        if self._explained.value is None and self._ids.value is not None:
            raise ValueError(
                "This binned likelihood is from an old file that doesn't say which stars lie in its unexplained "
                "cells. Build it again from the catalogue."
            )
        return on_host(self._explained, "explained")

    @property
    def unexplained(self) -> np.ndarray:
        """The indices of the rows that no age explains: stars, or cells for a binned kind. `explained` is a mask."""
        return np.flatnonzero(self._far).view(UnexplainedRows)

    @property
    def _stars(self) -> int:
        return int(self._comparison.stars_in_rows().sum())

    @property
    def _observed(self) -> Float[Array, " rows"] | None:
        """The stars in each cell, or None if the rows are stars."""
        return self._comparison.observed

    @property
    def _field(self) -> Float[Array, " rows"] | None:
        """The control field's density over the uniform one."""
        return self._comparison.field

    def _report(self) -> str:
        what = self._comparison.rows_name
        return (
            f"No age explains {self._far.sum()} {what}, the first in row {self._far.argmax()}. They count as field "
            "stars or outliers; see Likelihood.explained."
        )

    def __len__(self) -> int:
        return len(self._comparison.log_uniform)

    def __repr__(self) -> str:
        young, old = np.asarray(self.age_edges)[[0, -1]] / 1e6
        return f"Likelihood({len(self._mag)} stars in {', '.join(self.bands)}; {self.kind}; {young:.4g}-{old:.5g} Myr)"

    def _repr_html_(self) -> str:
        columns = by_band(self.bands, self._mag) | {"Edges of the bins of age (Myr)": np.asarray(self.age_edges) / 1e6}
        return columns_html(repr(self), columns, [self._report()] * bool(self._far.any()))

    def log_prob(
        self,
        history: History,
        *,
        field_fraction: ArrayLike | None = None,
        outlier_fraction: ArrayLike = OUTLIERS,
        distance_modulus: ArrayLike | None = None,
        a_v: ArrayLike | None = None,
        completeness_shift: ArrayLike | None = None,
        r_v: ArrayLike | None = None,
        modes: ArrayLike | None = None,
        count: ArrayLike | None = None,
    ) -> Float[Array, " rows"]:
        """The log-likelihood of each star or cell.

        Args:
            history: `Bursts`, a `Histogram`, a function from ages in years to rates, or an array with the rate
                in each bin of `age_edges`. Its scale doesn't matter.
            field_fraction: With a control field: its share of the stars that are not outliers.
            outlier_fraction: The share of stars that are uniform over the catalogue's range.
            distance_modulus, a_v, completeness_shift: In magnitudes. Give those that the likelihood has a range for.
            r_v: Likewise.
            modes: The model's smooth errors, in standard deviations: one value, or one for each of the grid's `modes`.
                By default they are 0, or what the likelihood fixed them at.
            count: For a binned kind, the stars expected in all cells. By default those observed.

        Returns:
            The natural log of each star's density per magnitude in each measured column, (stars,); or of each cell's
            probability, (cells,), which for "chi2_gamma" is -chi2 / 2. An impossible value gives -inf.
        """
        if (field_fraction is None) != (self._field is None):
            raise ValueError("field_fraction goes with a control field: give both, or neither.")
        ranged = {"distance_modulus": distance_modulus, "a_v": a_v, "completeness_shift": completeness_shift}
        model = self._model(ranged | {"r_v": r_v, "modes": modes})
        field = as_float(0.0 if field_fraction is None else field_fraction, DIMENSIONLESS, "field_fraction")
        outliers = as_float(outlier_fraction, DIMENSIONLESS, "outlier_fraction")
        expected = None if count is None else as_float(count, DIMENSIONLESS, "count")
        return terms(self, model, masses(history, self.age_edges), field, outliers, expected)

    def expected_count(self, history: History, **values: ArrayLike) -> Float[Array, ""]:
        """Expected number of stars in the catalogue, after completeness.

        Args:
            history: `Bursts`, a `Histogram`, a function from ages in years to rates, or an array with the rate in each
                bin of `age_edges`. Its masses are solar masses.
            **values: As in `log_prob`: `modes`, and each of `distance_modulus`, `a_v`, `completeness_shift` and `r_v`
                that has a range. The first three of those are in magnitudes.

        Returns:
            The number of stars. For a binned kind it counts those in the cells.
        """
        if unknown := [name for name in values if name not in VARIABLES]:
            raise TypeError(f"expected_count takes {', '.join(VARIABLES)}, not {unknown[0]}.")
        return jnp.sum(self._model(values).counts[0] * masses(history, self.age_edges))

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes; or None if they are not known."""
        if self._inputs.value is None:
            return None
        # Left out, these are no part of it, so that the checkpoints of releases without them resume.
        inputs = {name: x for name, x in self._inputs.value.items() if x is not None or name not in ("r_v", "modes")}
        return plain((self.kind, self.age_edges, inputs))

    def _model(self, values: dict[str, Any]) -> Model:
        modes = values.get("modes")
        if modes is None and (self._modes is None or self._modes.centred):
            return self._unmoved(values, with_sides=False)
        return self._moved(self._unmoved(values, with_sides=True), 0.0 if modes is None else modes)

    def _mode_tables(self) -> ModeTables:
        if self._modes is None:
            raise ValueError(
                "The modes are fixed in this likelihood, or its grid has no model error. To vary them, build it on a "
                "calibrated, built-in grid, and leave modes out there."
            )
        return self._modes

    def _unmoved(self, values: dict[str, Any], with_sides: bool) -> Model:
        """The part of `_model` that doesn't depend on the modes."""
        return Model(*self._table.at(values), self._mode_tables().sides(values) if with_sides else None)

    def _moved(self, model: Model, modes: Any) -> Model:
        """The rest of `_model`, which is cheap."""
        steps, inside = self._mode_tables().steps(modes)
        model = model._replace(inside=model.inside & inside)
        if model.sides is None:
            return model
        return model._replace(counts=self._mode_tables().counts(model.counts, model.sides, steps), steps=steps)

    def _parts(self, model: Model, mass: Array, field: ArrayLike, outliers: ArrayLike) -> tuple[Array, Array]:
        """Over the uniform density: that of the members formed by each row of `mass`, and that of all other stars."""
        seen = jnp.sum(model.counts[0] * mass)
        outliers = jnp.where(as_float(outliers) < _LEAST_OUTLIERS, _LEAST_OUTLIERS, outliers)
        share = mass * ((1 - outliers) * (1 - field) / jnp.where(seen > 0, seen, 1.0))
        others = outliers if self._field is None else outliers + (1 - outliers) * field * self._field
        members = whole(self._mesh, jnp.matmul(share, model.density.T, precision="highest"))[..., : len(self)]
        if model.sides is not None and model.steps is not None:
            # With the table first, XLA doesn't copy it for a batch of chains.
            sides = whole(self._mesh, [jnp.matmul(x, share.T, precision="highest").T for x in model.sides.densities])
            members = self._mode_tables().density(members, [x[..., : len(self)] for x in sides], model.steps)
        return members, others

    def _terms(self, model: Model, mass: Array, field: ArrayLike, outliers: ArrayLike, count: Any = None) -> Array:
        """`log_prob` less `_constant`, which keeps the sum small enough for float32. `mass` adds up to 1."""
        ratio = jnp.add(*self._parts(model, mass, field, outliers))
        is_visible = jnp.sum(model.counts[0] * mass) > INVISIBLE
        return jnp.where(is_visible, self._comparison.terms(ratio, count), -jnp.inf)

    def _constant(self) -> Array:
        return self._comparison.constant()


def _r_v_nodes(stars: Stars, r_v: Range, a_v: float, resolution: float, count: int | None) -> np.ndarray:
    """They are spaced for the lowest R_V and for `a_v`, the highest, where R_V moves the stars fastest."""
    ends = nodes("r_v", r_v, resolution, 2)[[0, -1]]
    rates = [stars.dimming_per_r_v(a_v, end) for end in ends]  # which checks both
    return nodes("r_v", r_v, resolution, count, rates[0])


def _placed(mesh: Mesh | None, table: CmdTable) -> CmdTable:
    return eqx.tree_at(lambda t: t.density, table, place(mesh, table.density, axis=-2))


def _far_rows(table: CmdTable, comparison: Comparison) -> np.ndarray:
    """Whether each row holds stars that no age explains. It raises if all of them do."""
    best, most_seen = table.best_density()
    far = best < _UNEXPLAINED
    occupied = comparison.occupied()
    if most_seen < INVISIBLE or far[occupied].all():
        raise ValueError(
            "No age puts any star where the catalogue's are, or the selection region is empty. Magnitudes and "
            "cuts are apparent: check distance_modulus, the completeness and max_age."
        )
    return far & occupied


@eqx.filter_jit
def terms(like: Likelihood, model: Model, mass: Array, field: Array, outliers: Array, count: Array | None) -> Array:
    """`log_prob`, which is -inf for impossible values."""
    total = mass.sum()
    possible = model.inside & (mass >= 0).all() & (total > 0) & (total < jnp.inf)
    possible &= is_fraction(field) & is_fraction(outliers) & (True if count is None else count > 0)
    mass = jnp.where(possible, mass, 1.0)
    safe: list[Any] = [None if x is None else jnp.where(possible, x, 0.5) for x in (field, outliers, count)]
    return jnp.where(possible, like._terms(model, mass / mass.sum(), *safe) + like._constant(), -jnp.inf)
