"""A Gaussian error integrated along one straight piece of isochrone.

At the fraction t of its length a piece has the magnitudes start + t step, and holds
exp(log_density + t tilt) stars per unit t. The integrand's log is then quadratic in t.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

_GAUSS_NODE = math.sqrt(0.15)  # of the three-point rule, from the middle of [0, 1]
_ERFCX_SCALE = 3.0

ByColumn: TypeAlias = Float[Array, "n columns stars"]
ByStar: TypeAlias = Float[Array, "n stars"]


class Pieces(NamedTuple):
    """Each of the two scatters is the shift by one standard deviation of a normal number that every star draws."""

    start: Float[Array, "pieces columns"]
    step: Float[Array, "pieces columns"]
    log_density: Float[Array, " pieces"]  # natural log; -inf for an empty piece
    tilt: Float[Array, " pieces"]
    scatter: Float[Array, "pieces columns"] | None  # of the dust
    model_scatter: Float[Array, "pieces columns"] | None = None  # of real stars about the isochrone

    @property
    def scatters(self) -> list[Array]:
        """Those that it has."""
        return [shift for shift in (self.scatter, self.model_scatter) if shift is not None]

    def with_scatters(self, shifts: Sequence[Array]) -> "Pieces":
        """The same with other values of `scatters`."""
        names = [name for name in ("scatter", "model_scatter") if getattr(self, name) is not None]
        return self._replace(**dict(zip(names, shifts, strict=True)))


class _Vector(NamedTuple):
    """A shift in magnitudes, with a further component for each scatter, in its standard deviations."""

    mag: ByColumn
    deviates: tuple[Any, ...]

    def less(self, factor: ByStar, other: "_Vector") -> "_Vector":
        pairs = zip_longest(self.deviates, other.deviates, fillvalue=0.0)
        return _Vector(self.mag - factor[:, None] * other.mag, tuple(ours - factor * theirs for ours, theirs in pairs))


class Overlap:
    """n pieces, each against its own stars. The factor that normalises the stars' own errors is left out.

    The log integrand is height + slope s - curvature s^2 / 2, at s = t - place. `place` is the piece's highest
    point or, if it is `flat`, its middle. Measuring from there keeps float32 accurate when a piece is hundreds
    of standard deviations long.

    Each scatter adds a term of rank one to the covariance, and is integrated out by projecting its direction away.
    That is Woodbury's formula as a sum of squares, in which nothing cancels.

    Args:
        weight: The inverse variance, 0 for a missing band.
    """

    def __init__(self, mag: ByColumn, weight: ByColumn, pieces: Pieces) -> None:
        self.weight, self.pieces, tilt = weight, pieces, pieces.tilt[:, None]
        self._one = jnp.where(weight[:, 0] < 0, 0.0, 1.0)
        self.directions: list[tuple[_Vector, ByStar]] = []  # at right angles, each with its squared length
        for shift in pieces.scatters:
            direction = self._unexplained(shift[..., None])
            direction = direction._replace(deviates=(*direction.deviates, 1.0))
            self.directions.append((direction, self.stored(self._dot(direction, direction))))

        self.step = self._unexplained(pieces.step[..., None])
        offset = mag - pieces.start[..., None]
        self.curvature = self.stored(self._dot(self.step, self.step) + 1e-12)
        rise = self.stored(self._dot(self.step, _Vector(offset, ())) + tilt)
        a, b = jax.lax.stop_gradient((self.curvature, rise))
        self.flat = (a < 0.25) & (jnp.abs(b - a / 2) < 2)
        self.place = jnp.where(self.flat, 0.5, jnp.clip(b / a, 0.0, 1.0))
        self.residual = self._unexplained(offset - self.place[:, None] * pieces.step[..., None])
        self.slope = self.stored(self._dot(self.step, self.residual) + tilt)
        self.height = pieces.log_density[:, None] + (tilt * self.place - self._dot(self.residual, self.residual) / 2)
        if self.directions:
            self.height -= jnp.log(math.prod(length for _, length in self.directions)) / 2

    def stored(self, values: ByStar) -> ByStar:
        """The same values. XLA repeats sums and products wherever they are used, but it works out a quotient once."""
        return values / self._one

    def _unexplained(self, shift: ByColumn) -> _Vector:
        """What is left of a shift once the scatters have explained what they can, and minus the deviates that takes."""
        left = _Vector(shift, ())
        for direction, length in self.directions:
            left = left.less(self._dot(direction, left) / length, direction)
        return left

    def _dot(self, a: _Vector, b: _Vector) -> ByStar:
        return sum((x * y for x, y in zip(a.deviates, b.deviates, strict=False)), _total(self.weight * a.mag * b.mag))

    def moments(self, steps: int | None) -> tuple[ByStar, ByStar, ByStar]:
        """The integrals of 1, s and s^2, over exp(height): exact, or BASE-9's sum over the left ends of `steps`."""
        slope, place, flat = self.slope, self.place, self.flat

        def integrand(s: Array) -> Array:
            return jnp.exp(s * (slope - self.curvature * s / 2))

        if steps is not None:
            s = (jnp.arange(steps) / steps)[:, None, None] - place
            return integrand(s).mean(axis=0), (s * integrand(s)).mean(axis=0), (s**2 * integrand(s)).mean(axis=0)
        # A flat piece would lose its digits in the difference below, and needs only three Gauss points.
        s0, s1 = jnp.where(flat, -_GAUSS_NODE, -place), jnp.where(flat, _GAUSS_NODE, 1 - place)
        first, last = integrand(s0), integrand(s1)
        scale = jax.lax.rsqrt(2 * jnp.where(flat, 1.0, self.curvature))
        # The difference of two error functions, written with erfcx so that neither tail underflows.
        z0, z1 = ((s * self.curvature - slope) * scale for s in (s0, s1))
        sign0, sign1 = jnp.where(place > 0, -1.0, 1.0), jnp.where(place < 1, 1.0, -1.0)
        inside = (sign1 - sign0) * (1 + (slope * scale) ** 2)  # where it counts, the slope is 0 to rounding
        tails = sign0 * first * _erfcx(sign0 * z0) - sign1 * last * _erfcx(sign1 * z1)
        zeroth = jnp.where(flat, 4 / 9 + 5 / 18 * (first + last), math.sqrt(math.pi) * scale * (inside + tails))
        # The others follow by parts. They are held to their bounds, which rounding can break on a tiny piece.
        mean = jnp.clip((slope * zeroth + first - last) * 2 * scale**2, -zeroth, zeroth)
        square = jnp.clip((zeroth + slope * mean + s0 * first - s1 * last) * 2 * scale**2, 0.0, zeroth)
        return (
            zeroth,
            jnp.where(flat, 5 / 18 * _GAUSS_NODE * (last - first), mean),
            jnp.where(flat, 5 / 18 * _GAUSS_NODE**2 * (last + first), square),
        )

    def gradient(self, m0: ByStar, m1: ByStar, m2: ByStar) -> tuple[Pieces, Float[Array, "n columns"]]:
        """The gradient of m0's sum in the pieces, and in a variance added to each column, given scaled `moments`.

        It is written out because XLA's version of the automatic one takes twice as long.
        """
        residual, step = self.residual, self.step
        m0, m1, m2 = map(self.stored, (m0, m1, m2))
        # The integrals of the star's distance from the piece, times 1 and times s.
        distance, times_s = (residual.mag * a[:, None] - step.mag * b[:, None] for a, b in ((m0, m1), (m1, m2)))
        by_start = self.weight * distance
        by_step = self.place[:, None] * by_start + self.weight * times_s
        by_variance = self.weight**2 * (residual.mag * distance - step.mag * times_s) / 2
        by_scatters = [
            self.weight * (times_s * along[:, None] - distance * away[:, None])
            for away, along in zip(residual.deviates, step.deviates, strict=True)
        ]
        for direction, length in self.directions:  # the determinant's part
            unit = self.weight * direction.mag * (m0 / length)[:, None]
            by_variance += unit * self.weight * direction.mag / 2
            for number, deviate in enumerate(direction.deviates):
                by_scatters[number] -= unit * jnp.broadcast_to(deviate, m0.shape)[:, None]
        by_piece = self.pieces._replace(start=by_start, step=by_step, log_density=m0, tilt=self.place * m0 + m1)
        return jax.tree.map(_over_stars, (by_piece.with_scatters(by_scatters), by_variance))


def _over_stars(values: Array) -> Array:
    """The sum over the last axis. As a reduction it would stop XLA from fusing what feeds it."""
    flat = values.reshape(-1, values.shape[-1])
    return jnp.matmul(flat, jnp.ones(flat.shape[-1], flat.dtype), precision="highest").reshape(values.shape[:-1])


def _total(values: ByColumn) -> ByStar:
    """The sum over columns, unrolled so that XLA fuses it with what comes before and after."""
    return sum(values[:, k] for k in range(values.shape[1]))  # type: ignore[return-value]


def _erfcx(z: Array) -> Array:
    """exp(z^2) erfc(z) for z >= 0, to the working precision. It has no branch and no exponential."""
    u = _ERFCX_SCALE / (_ERFCX_SCALE + jnp.where(z < -0.1, -0.1, z))
    total = jnp.zeros_like(u)
    for coefficient in _erfcx_coefficients(9 if z.dtype == jnp.float32 else 20):
        total = total * (2 * u - 1) + coefficient
    return u * total


@cache
def _erfcx_coefficients(degree: int) -> list[float]:
    def ratio(x: np.ndarray) -> np.ndarray:
        u = (x + 1) / 2
        return special.erfcx(_ERFCX_SCALE * (1 / u - 1)) / u

    return Chebyshev.interpolate(ratio, degree).convert(kind=Polynomial).coef[::-1].tolist()
