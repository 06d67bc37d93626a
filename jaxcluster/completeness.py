"""The chance that an object enters a catalogue, as a function of its magnitudes.

Each function acts `on="true"` magnitudes, as artificial-object tests measure it, or `on="observed"`
ones, as a cut applied to a catalogue does.
"""

import abc
from collections.abc import Callable, Iterable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxcluster import _recovery
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, has_namesake, is_concrete, warn
from jaxcluster.bands import canonical_all
from jaxcluster.photometry import ArtificialStars

__all__ = ["Completeness", "Function", "HardCut", "Learned", "Ramp", "Sigmoid", "Table"]

On = Literal["true", "observed"]

_FEWEST_ARTIFICIAL = 100
_FEWEST_OF_EACH_OUTCOME = 10
_END_SHARE = 0.05  # of the artificial objects, that count as the brightest or the faintest
_STILL_RECOVERED = 0.25  # a share of the faintest, above which the tests did not go deep enough
_WHICH_RAMP = (
    "completeness.Ramp(band, full, zero) is in magnitudes, with the bright end first. "
    "For a ramp in mass, use jaxcluster.imf.Ramp(zero, full)."
)


class Completeness(eqx.Module):
    """What all completeness functions share. For one of your own, use `Function`.

    Magnitudes are Vega. They are apparent if the catalogue's are, and otherwise absolute.

    Attributes:
        bands: The names of the bands on which the completeness depends.
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.
    """

    bands: tuple[str, ...] = eqx.field(static=True)
    on: On = eqx.field(static=True)

    def __check_init__(self) -> None:
        if self.on not in ("true", "observed"):
            raise ValueError(f'Completeness acts on="true" or on="observed" magnitudes, not {self.on!r}.')

    @abc.abstractmethod
    def __call__(self, *mag: ArrayLike) -> Array:
        """The probability of being catalogued.

        Args:
            *mag: One array of Vega magnitudes for each of `bands`, all of one shape.

        Returns:
            A probability for each object, in that shape.
        """

    def _magnitudes(self, mag: tuple[ArrayLike, ...]) -> list[Array]:
        if len(mag) != len(self.bands):
            raise ValueError(
                f"This completeness needs a magnitude for each of {', '.join(self.bands)}, not {len(mag)}."
            )
        return [as_float(column, "mag", "mag") for column in mag]

    def _valid(self) -> Array:
        """False for traced parameters that would have been refused."""
        return jnp.ones((), bool)

    def _blurred(self, mag: Float[Array, "n bands"], sigma: Float[Array, " bands"]) -> Float[Array, " n"]:
        """The mean probability once Gaussian errors `sigma` are added to `mag`."""
        offsets, weights = (as_float(x) for x in _normal_quadrature(len(self.bands)))

        def add(total: Array, point: tuple[Array, Array]) -> tuple[Array, None]:
            offset, weight = point
            return total + weight * self(*(mag + offset * sigma).T), None

        return jax.lax.scan(add, jnp.zeros(len(mag)), (offsets, weights))[0]


def _normal_quadrature(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy import stats  # here, since it is slow to import

    # Dense and even rather than Gauss-Hermite, because a user's function may have a step.
    if dimensions == 1:
        points = np.linspace(-7, 7, 4096)[:, None]
        density = stats.norm.pdf(points[:, 0])
        return points, density / density.sum()
    half = stats.norm.ppf(stats.qmc.Sobol(dimensions, scramble=False).random(64) + 1 / 128)
    return np.concatenate([half, -half]), np.full(128, 1 / 128)


class HardCut(Completeness):
    """Everything at or brighter than `limit` is catalogued, and nothing fainter.

    Args:
        band: The band's name.
        limit: The faintest Vega magnitude that is kept, one number.
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.

    Example:
        `HardCut("V", -6.0)([-7.0, -5.0])` is `[1, 0]`.
    """

    limit: Array

    def __init__(self, band: str, limit: ArrayLike, *, on: On = "observed") -> None:
        limit = in_unit(limit, "mag", "limit")
        if is_concrete(limit) and not np.isfinite(limit):
            raise ValueError(f"HardCut needs a finite limit, not {limit}.")
        self.bands = canonical_all(band)
        self.on = on
        self.limit = as_float(limit)

    def __call__(self, *mag: ArrayLike) -> Array:
        (magnitude,) = self._magnitudes(mag)
        return as_float(magnitude <= self.limit)

    def _blurred(self, mag: Array, sigma: Array) -> Array:
        return norm.cdf((self.limit - mag[:, 0]) / sigma[0])


class Ramp(Completeness):
    """Complete at `full` and brighter, falling linearly to nothing at `zero`. For a ramp in mass, see `imf.Ramp`.

    Args:
        band: The band's name.
        full: The faintest Vega magnitude at which all objects are catalogued, one number.
        zero: The fainter magnitude at which none is.
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.

    Example:
        `Ramp("V", 24.0, 26.0)(25.5)` is 0.25.
    """

    full: Array
    zero: Array

    @has_namesake(_WHICH_RAMP)
    def __init__(self, band: str, full: ArrayLike, zero: ArrayLike, *, on: On = "true") -> None:
        full = in_unit(full, "mag", "full")
        zero = in_unit(zero, "mag", "zero")
        if is_concrete(full, zero) and not (np.less(full, zero) and np.isfinite(full) and np.isfinite(zero)):
            raise ValueError(
                f"Ramp needs finite limits with full brighter than zero, but got full={full}, zero={zero}. "
                f"{_WHICH_RAMP}"
            )
        self.bands = canonical_all(band)
        self.on = on
        self.full = as_float(full)
        self.zero = as_float(zero)

    def __call__(self, *mag: ArrayLike) -> Array:
        (magnitude,) = self._magnitudes(mag)
        return jnp.clip((self.zero - magnitude) / (self.zero - self.full), 0.0, 1.0)

    def _valid(self) -> Array:
        return self.full < self.zero


class Sigmoid(Completeness):
    """A completeness of 1 / (1 + exp((m - half) / width)) at the magnitude m.

    Args:
        band: The band's name.
        half: The Vega magnitude at which half of the objects are catalogued, one number.
        width: The scale of the fall, in magnitudes.
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.

    Example:
        `Sigmoid("V", 25.0, 0.3)(25.0)` is 0.5.
    """

    half: Array
    width: Array

    def __init__(self, band: str, half: ArrayLike, width: ArrayLike, *, on: On = "true") -> None:
        half = in_unit(half, "mag", "half")
        width = in_unit(width, "mag", "width")
        if is_concrete(half, width) and not (np.greater(width, 0) and np.isfinite(half) and np.isfinite(width)):
            raise ValueError(f"Sigmoid needs a finite half and a positive width, but got {half} and {width}.")
        self.bands = canonical_all(band)
        self.on = on
        self.half = as_float(half)
        self.width = as_float(width)

    def __call__(self, *mag: ArrayLike) -> Array:
        (magnitude,) = self._magnitudes(mag)
        return jax.nn.sigmoid((self.half - magnitude) / self.width)

    def _valid(self) -> Array:
        return self.width > 0


class Table(Completeness):
    """Linear between tabulated points. Brighter objects take the first value; fainter ones are lost.

    Args:
        band: The band's name.
        mag: Vega magnitudes in any order, (points,).
        fraction: The share of objects that is catalogued at each, from 0 to 1, (points,).
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.

    Example:
        `Table("V", [22, 24, 26], [1.0, 0.8, 0.0])(25.0)` is 0.4.
    """

    mag: Array
    fraction: Array

    def __init__(self, band: str, mag: ArrayLike, fraction: ArrayLike, *, on: On = "true") -> None:
        mags = as_float(mag, "mag", "mag")
        fractions = as_float(fraction, DIMENSIONLESS, "fraction")
        if mags.ndim != 1 or mags.size < 2 or mags.shape != fractions.shape:
            raise ValueError("Table needs two lists of one length, with at least two entries.")
        if is_concrete(mags) and not (np.isfinite(mags).all() and np.unique(mags).size == mags.size):
            raise ValueError("Table needs finite magnitudes, each listed once.")
        if is_concrete(fractions) and not ((fractions >= 0) & (fractions <= 1)).all():
            raise ValueError("Table needs fractions between 0 and 1. Divide percentages by 100.")
        order = jnp.argsort(mags)
        self.bands = canonical_all(band)
        self.on = on
        self.mag = mags[order]
        self.fraction = fractions[order]

    @classmethod
    def from_artificial(cls, band: str, mag: ArrayLike, recovered: ArrayLike) -> "Table":
        """Tabulate the share of artificial objects that was recovered, in bins of equal numbers.

        Args:
            band: The band's name.
            mag: The input Vega magnitudes, (objects,). At least 100 are needed.
            recovered: Whether each object passed all of the catalogue's selection, (objects,).

        Returns:
            The completeness on true magnitudes. Fainter than all that were tried, it is 0.
        """
        mags, found = _checked_tests(mag, recovered, ())
        # Objects of one magnitude stay in one bin, since tests are often made on a grid.
        edges = np.quantile(mags, np.linspace(0, 1, int(1.5 * len(mags) ** (1 / 3)) + 1)[1:-1], method="higher")
        bins = np.unique(np.searchsorted(edges, mags, side="right"), return_inverse=True)[1]
        centres, shares = (np.bincount(bins, x) / np.bincount(bins) for x in (mags, found))
        if mags.max() > centres[-1] + 1e-4:
            centres = np.append(centres, mags.max())
            shares = np.append(shares, shares[-1])
        return cls(band, centres, shares, on="true")

    def __call__(self, *mag: ArrayLike) -> Array:
        (magnitude,) = self._magnitudes(mag)
        return jnp.interp(magnitude, self.mag, self.fraction, right=0.0)


class Learned(Completeness):
    """A smooth function of the true magnitudes in all bands, learned from artificial objects by `from_artificial`.

    It is a small network, whose inputs are the magnitude in one band, the reference, and the colours against that.
    Beyond the range of the tests nothing is extrapolated: an object that is brighter in the reference band than all of
    them counts as the brightest, one that is fainter is lost, and a colour counts as the nearest that was tried.

    Attributes:
        bands: The bands' names.
        on: Always "true", since it acts on true magnitudes.
        reference: The place in `bands` of the band that best tells recovered objects from lost ones.
        lowest: The least value of each input in the tests, in mag, (bands,): a colour, or at `reference` the magnitude.
        highest: The greatest value of each input, (bands,).
        centre: What is subtracted from the inputs, (bands,).
        linear: With x those inputs and a 1, the log odds are x @ linear + tanh(x @ hidden) @ output. (bands + 1,).
        hidden: The weights into the network's units, (bands + 1, units).
        output: The weights out of them, (units,).
    """

    reference: int = eqx.field(static=True)
    lowest: Float[Array, " bands"]
    highest: Float[Array, " bands"]
    centre: Float[Array, " bands"]
    linear: Float[Array, " bands+1"]
    hidden: Float[Array, "bands+1 units"]
    output: Float[Array, " units"]

    @classmethod
    def from_artificial(
        cls,
        bands: str | Iterable[str] | ArtificialStars,
        mag: ArrayLike | None = None,
        recovered: ArrayLike | None = None,
    ) -> "Learned":
        """Learn the completeness from artificial objects. The same objects always give the same function.

        Args:
            bands: The bands' names. Or `ArtificialStars` alone, of which those measured in every band are recovered.
            mag: The input Vega magnitudes, (objects, bands): apparent if the catalogue's are, and otherwise absolute.
                They should span the catalogue's colours, and reach so faint that nearly all are lost.
            recovered: Whether each object passed all of the catalogue's selection, (objects,).

        Returns:
            The completeness on true magnitudes.

        Example:
            `Learned.from_artificial(["B", "V"], mag, recovered)(24.1, 23.5)` is the chance at B = 24.1 and V = 23.5.
        """
        if isinstance(bands, ArtificialStars) and mag is None and recovered is None:
            return cls.from_artificial(bands.bands, bands.mag, bands.recovered)
        if isinstance(bands, ArtificialStars) or mag is None or recovered is None:
            raise TypeError("from_artificial takes bands, mag and recovered, or else ArtificialStars alone.")
        names = canonical_all(bands)
        mag = in_unit(mag, "mag", "mag")
        columns = np.reshape(mag, (-1, 1)) if len(names) == 1 and np.ndim(mag) == 1 else mag
        mags, found = _checked_tests(columns, recovered, (len(names),))
        reference, edge = _recovery.deciding_band(mags, found)
        _check_outcomes(mags[:, reference], found, names[reference])

        is_colour = np.arange(len(names)) != reference
        inputs = mags - mags[:, [reference]] * is_colour
        centre = np.where(is_colour, np.median(inputs[found], axis=0), edge)
        network = _recovery.train(inputs - centre, found)
        arrays = (inputs.min(axis=0), inputs.max(axis=0), centre, *network)
        return cls(names, "true", reference, *map(as_float, arrays))

    def __call__(self, *mag: ArrayLike) -> Array:
        return _learned_chance(self, self._magnitudes(mag))


@jax.jit
def _learned_chance(learned: Learned, mag: list[Array]) -> Array:
    brightness = mag[learned.reference]
    inputs = [m if band == learned.reference else m - brightness for band, m in enumerate(mag)]
    within = jnp.clip(jnp.stack(jnp.broadcast_arrays(*inputs), axis=-1), learned.lowest, learned.highest)
    x = jnp.concatenate([within - learned.centre, jnp.ones_like(within[..., :1])], axis=-1)
    units = jnp.tanh(jnp.matmul(x, learned.hidden, precision="highest"))
    log_odds = (x * learned.linear).sum(axis=-1) + (units * learned.output).sum(axis=-1)
    return jnp.where(brightness <= learned.highest[learned.reference], jax.nn.sigmoid(log_odds), 0.0)


def _checked_tests(mag: ArrayLike, recovered: ArrayLike, bands: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Artificial objects' magnitudes, of shape (objects, *bands), and whether each was recovered."""
    mags: np.ndarray = np.ma.filled(np.ma.asarray(in_unit(mag, "mag", "mag"), dtype=float), np.nan)
    found = np.asarray(in_unit(recovered, DIMENSIONLESS, "recovered"))
    needed = "from_artificial needs a finite magnitude for each object, and True or False for each"
    if found.ndim != 1 or mags.shape != (len(found), *bands):
        raise ValueError(f"{needed}: mag of shape {(found.size, *bands)}, not {mags.shape}, and recovered as one row.")
    if (bad := np.argwhere(~np.isfinite(mags))).size:
        raise ValueError(f"{needed}. Row {bad[0, 0]} has the magnitude {mags[tuple(bad[0])]}.")
    if (unclear := np.flatnonzero(~np.isin(found, (0, 1)))).size:
        raise ValueError(f"{needed}. Row {unclear[0]} has {found[unclear[0]]}.")
    if len(mags) < _FEWEST_ARTIFICIAL or not np.ptp(mags, axis=0).any():
        raise ValueError(
            f"{len(mags)} artificial objects are too few: at least {_FEWEST_ARTIFICIAL} are needed, "
            "of several magnitudes."
        )
    return mags, found.astype(bool)


def _check_outcomes(mag: np.ndarray, recovered: np.ndarray, band: str) -> None:
    """Refuse tests that can't show where objects are lost, and warn of those that stop too soon."""
    if min(recovered.sum(), np.sum(~recovered)) < _FEWEST_OF_EACH_OUTCOME:
        raise ValueError(
            f"Of {len(mag)} artificial objects, {recovered.sum()} were recovered. At least {_FEWEST_OF_EACH_OUTCOME} "
            "recovered and as many lost ones are needed: keep both in the table, over a wide range of magnitudes."
        )
    bright, faint = np.quantile(mag, [_END_SHARE, 1 - _END_SHARE])
    at_bright_end = recovered[mag <= bright].mean()
    at_faint_end = recovered[mag >= faint].mean()
    if at_faint_end > at_bright_end + _STILL_RECOVERED:
        raise ValueError(
            f"{at_faint_end:.0%} of the faintest artificial objects are marked as recovered, and {at_bright_end:.0%} "
            "of the brightest. Give True or 1 for a recovered one, and False or 0 for a lost one."
        )
    if at_faint_end > _STILL_RECOVERED:
        warn(
            f"{at_faint_end:.0%} of the faintest artificial objects were still recovered, yet the completeness is "
            f"taken as 0 beyond them, at {band} = {mag.max():.2f}. Add fainter ones, or cut the catalogue above that."
        )


class Function(Completeness):
    """A completeness of your own.

    Args:
        bands: The names of the bands on which it depends.
        function: Written with `jax.numpy`. It takes one array of Vega magnitudes for each band, and gives each object's
            probability of being catalogued.
        on: "true" if it acts on true magnitudes, as artificial objects measure it, or "observed" if on measured ones.

    Example:
        `Function(["V", "I"], lambda v, i: (v < -6) & (v - i < 1.5), on="observed")`
    """

    function: Callable[..., ArrayLike] = eqx.field(static=True)

    def __init__(self, bands: str | Iterable[str], function: Callable[..., ArrayLike], *, on: On = "true") -> None:
        if not callable(function):
            raise TypeError(f"Function needs the bands and then something callable, not {function!r}.")
        self.bands = canonical_all(bands)
        self.on = on
        self.function = function

    def __call__(self, *mag: ArrayLike) -> Array:
        mags = self._magnitudes(mag)
        return jnp.broadcast_to(as_float(self.function(*mags)), mags[0].shape)
