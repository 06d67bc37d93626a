"""In the shared parts a unit is converted or refused, and never stripped; and a whole number serves as a key."""

import warnings
from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import resumable
from astropy import units as u

import jaxcluster as jc
from jaxcluster import completeness as c
from jaxcluster import distributions as d
from jaxcluster import inference, stellar

pytestmark = pytest.mark.light

TESTED = np.linspace(20, 28, 200)
STARS = {"V": [20.0, 21.0], "I": [19.0, 20.5]}
MASS = np.array([[[0.5, 1.0], [0.5, 0.9]]])
GRID = {"log_age": [8.0, 9.0], "feh": [0.0], "mass": MASS, "mag": 5 - MASS[..., None]}
SURFACE = {"log_teff": 3.7 + 0 * MASS, "log_g": 4.5 + 0 * MASS, "log_l": MASS - 1}


def grid(**changes):
    return stellar.IsochroneGrid("V", **GRID | changes)


def stars(**changes):
    isochrone = grid(**changes).isochrone(8.5, helium=0.25 if "helium" in changes else None)
    return isochrone.mass, isochrone.mag, isochrone.log_teff, isochrone.log_g, isochrone.log_l, isochrone.extinction(1)


def in_mmag(value):
    return value, 1000 * np.asarray(value) * u.mmag, np.asarray(value) * u.ABmag


def in_kg(value):
    return value, (np.asarray(value) * u.Msun).to(u.kg), np.asarray(value) * u.m


def in_myr(value):
    return value, np.asarray(value) / 1e6 * u.Myr, np.asarray(value) * u.m


def in_percent(value):
    return value, 100 * np.asarray(value) * u.percent, np.asarray(value) * u.mag


def in_dex(value):
    return value, np.asarray(value) * u.dex, np.asarray(value) * u.mag


def unlogged(value, unit, other):
    return value, (10 ** np.asarray(value) * unit).to(other), np.asarray(value) * u.mag


# A function of one argument; then that argument as plain numbers, in another unit, and in a wrong one.
CONVERTED = {
    "HardCut.limit": (lambda x: c.HardCut("V", x).limit, *in_mmag(24.0)),
    "HardCut()": (c.HardCut("V", 24.0), *in_mmag([23.0, 25.0])),
    "Ramp.full": (lambda x: c.Ramp("V", x, 26.0)(25.0), *in_mmag(24.0)),
    "Ramp.zero": (lambda x: c.Ramp("V", 24.0, x)(25.0), *in_mmag(26.0)),
    "Ramp()": (c.Ramp("V", 24.0, 26.0), *in_mmag(25.0)),
    "Sigmoid.half": (lambda x: c.Sigmoid("V", x, 0.3)(25.0), *in_mmag(24.8)),
    "Sigmoid.width": (lambda x: c.Sigmoid("V", 24.8, x)(25.0), *in_mmag(0.3)),
    "Sigmoid()": (c.Sigmoid("V", 24.8, 0.3), *in_mmag(25.0)),
    "Table.mag": (lambda x: c.Table("V", x, [1, 0])(25.0), *in_mmag([24.0, 26.0])),
    "Table.fraction": (lambda x: c.Table("V", [24, 26], x)(25.0), *in_percent([0.9, 0.1])),
    "Table()": (c.Table("V", [24, 26], [1, 0]), *in_mmag(25.0)),
    "Table.from_artificial": (lambda x: c.Table.from_artificial("V", x, TESTED < 24).mag, *in_mmag(TESTED)),
    "Learned.from_artificial": (lambda x: c.Learned.from_artificial("V", x, TESTED < 24).centre, *in_mmag(TESTED)),
    "Learned()": (lambda x: c.Learned.from_artificial("V", TESTED, TESTED < 24)(x), *in_mmag(23.0)),
    "Function()": (c.Function("V", lambda v: v / 30), *in_mmag(25.0)),
    **{
        f"{law.__name__}.{end}": (lambda x, law=law, end=end: getattr(law(**{end: x}), end), *in_kg(2.0))
        for law in (d.Kroupa, d.Chabrier2003, d.Chabrier2005, d.MillerScalo)
        for end in ("low", "high")
    },
    "Kroupa.log_prob": (lambda x: d.Kroupa().log_prob(x), *in_kg(2.0)[:2], 2 * u.yr),
    "MillerScalo.cdf": (lambda x: d.MillerScalo().cdf(x), *in_kg(2.0)[:2], 2 * u.yr),
    "MillerScalo.icdf": (lambda x: d.MillerScalo().icdf(x), *in_percent(0.3)),
    "PowerLaw.index": (lambda x: d.PowerLaw(x, 1.0, 2.0).indices, *in_percent(-2.0)),
    "PowerLaw.low": (lambda x: d.PowerLaw(-1.0, x, 1 * u.Gyr).edges, *in_myr(1e7)[:2], 1 * u.Msun),
    "PowerLaw.log_prob": (lambda x: d.PowerLaw(-1.0, 1e6, 1e9).log_prob(x), *in_myr(1e7)),
    "BrokenPowerLaw.edges": (lambda x: d.BrokenPowerLaw([-1, -2], x).edges, *in_kg([0.1, 1.0, 9.0])),
    "Schechter.cutoff": (lambda x: d.Schechter(-2.0, x, 100.0).cutoff, *in_kg(1e5)),
    "Schechter.high": (lambda x: d.Schechter(-2.0, 1e5, 100.0, x).high, *in_kg(1e6)),
    "PiecewiseLinear.knots": (lambda x: d.PiecewiseLinear(x, [1, 2]).knots, *in_mmag([0.0, 3.0])),
    "Band.wavelength": (lambda x: stellar.Band("x", x, [1, 1]).wavelength, [5e3, 6e3], [500, 600] * u.nm, [1, 2] * u.s),
    "Band.throughput": (lambda x: stellar.Band("x", [5e3, 6e3], x).throughput, *in_percent([0.2, 0.3])),
    "grid.log_age": (lambda x: grid(log_age=x).log_age, *unlogged([8.0, 9.0], u.yr, u.Myr)),
    "grid.feh": (lambda x: grid(feh=x).feh, *in_dex([0.0])),
    "grid.helium": (lambda x: stars(helium=x, mass=MASS[None], mag=GRID["mag"][None]), *in_percent([0.25])),
    "grid.mass": (lambda x: stars(mass=x), *in_kg(MASS)),
    "grid.mag": (lambda x: stars(mag=x), *in_mmag(GRID["mag"])),
    "grid.log_teff": (lambda x: stars(**SURFACE | {"log_teff": x}), *unlogged(SURFACE["log_teff"], u.K, u.kK)),
    "grid.log_g": (lambda x: stars(**SURFACE | {"log_g": x}), *unlogged(SURFACE["log_g"], u.Gal, u.m / u.s**2)),
    "grid.log_l": (lambda x: stars(**SURFACE | {"log_l": x}), *unlogged(SURFACE["log_l"], u.Lsun, u.W)),
    "grid.alpha": (lambda x: stars(**SURFACE, mag=None, alpha=x), *in_dex(0.4)),
    "grid.r_v": (lambda x: stars(r_v=x), *in_percent(3.1)),
    "grid.extinction": (lambda x: stars(extinction={"V": x}), *in_percent(0.9)),
    "isochrone.log_age": (lambda x: grid().isochrone(x).mass, *unlogged(8.5, u.yr, u.Myr)),
    "isochrone.feh": (lambda x: grid().isochrone(8.5, x).mass, *in_dex(0.0)),
    "isochrone.extinction": (lambda x: grid().isochrone(8.5).extinction(x), *in_mmag(0.5)),
    "read_photometry.err": (lambda x: jc.read_photometry(STARS, bands=["V", "I"], err=x).err, *in_mmag(0.005)),
}


@pytest.mark.parametrize("case", CONVERTED)
def test_a_unit_is_converted_and_a_wrong_one_refused(case):
    function, plain, other, wrong = CONVERTED[case]
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-6, atol=1e-7), function(other), function(plain))
    with pytest.raises(ValueError, match="can't be converted"):
        function(wrong)


def test_ab_magnitudes_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match="ab_offset"):
        c.HardCut("SDSS_r", 22 * u.ABmag)


UNIT = dist.Uniform(0.1, 1.0)
JUMP = partial(inference.reversible_jump, 0, None, location=UNIT, scale=UNIT)
REFUSED = {
    "read_photometry.limits": lambda x: jc.read_photometry(STARS, limits={"V": x}),
    "read_isochrones.alpha": lambda x: jc.read_isochrones("absent", "V", alpha=x),
    "read_isochrones.feh": lambda x: jc.read_isochrones("absent", "V", feh=(0.0, x)),
    "read_isochrones.r_v": lambda x: jc.read_isochrones("absent", "V", r_v=x),
    "fit.args": lambda x: inference.fit(0, None, {"ages": x}),
    "adaptive_metropolis.start": lambda x: inference.adaptive_metropolis(0, None, {"age": x}),
    "adaptive_metropolis.scale": lambda x: inference.adaptive_metropolis(0, None, 0.0, scale=x),
    "adaptive_metropolis.args": lambda x: inference.adaptive_metropolis(0, None, 0.0, x),
    "reversible_jump.args": JUMP,
    "reversible_jump.kinds": lambda x: JUMP(kinds=[(0.0, x)]),
    "reversible_jump.extras": lambda x: JUMP(extras={"age": dist.Normal(x, 1.0)}),
    "fit_abc.priors": lambda x: inference.fit_abc(0, None, {"age": x, "y": UNIT}, None),
    "calibrate.priors": lambda x: inference.calibrate(0, {"age": x}, None, None),
    "calibrate.truth": lambda x: inference.calibrate(0, lambda key: {"age": x}, None, None),
    "calibrate.draws": lambda x: inference.calibrate(0, {"y": UNIT}, lambda key, y: y, lambda *_: {"y": x * [1, 2]}),
    "Fit.samples": lambda x: jc.Fit({"age": x * np.ones((2, 5))}, {}, {}, {}, (), {}).to_arviz(),
    "plot_corner.truths": lambda x: jc.Fit({}, {}, {}, {}, (), {}).plot_corner(truths={"age": x}),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_unit_that_would_be_lost_is_refused(case):
    with pytest.raises(ValueError, match="unit Myr"):
        REFUSED[case](3 * u.Myr)


def calibrated(key):
    def fit(key, y):
        return {"y": jax.random.uniform(key, (9,))}

    return inference.calibrate(key, {"y": dist.Uniform()}, lambda key, y: y, fit, simulations=3).ranks


def compared(key):
    models = dict.fromkeys("ab", (lambda key, y: y, {"y": UNIT}))
    return inference.compare_abc(key, models, abs, particles=20, generations=1).probabilities


def sampled(sampler):
    return lambda key: resumable.run(sampler, key=key, draws=20).samples


RANDOM = {
    "sample": lambda key: d.MillerScalo().sample(key, (3,)),
    "calibrate": calibrated,
    "compare_abc": compared,
    **{sampler: sampled(sampler) for sampler in ("metropolis", "abc", "nuts", "jumps")},
}


@pytest.mark.parametrize("case", [pytest.param(x, marks=[pytest.mark.slow] * (x in ("nuts", "jumps"))) for x in RANDOM])
def test_a_whole_number_is_that_key(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxclusterWarning)
        np.testing.assert_equal(*jax.device_get([RANDOM[case](key) for key in (7, jax.random.key(7))]))
    with pytest.raises(TypeError, match="key must be"):
        RANDOM[case](0.5)


@pytest.mark.parametrize(
    ("call", "other"),
    [
        (lambda: d.Kroupa(-0.3, -1.3), "imf.Kroupa"),
        (lambda: d.Kroupa(-0.3), "imf.Kroupa"),
        (lambda: d.Kroupa(-0.3, -1.3, -2.3), "imf.Kroupa"),
        (lambda: d.Kroupa(index_high=-2.7), "imf.Kroupa"),
        (lambda: c.Ramp(0.08, 0.5), "imf.Ramp"),
        (lambda: c.Ramp(zero=0.08, full=0.5), "imf.Ramp"),
        (lambda: c.Ramp("V", 26.0, 24.0), "imf.Ramp"),
    ],
)
def test_the_arguments_of_a_namesake_are_refused_with_its_name(call, other):
    with pytest.raises((TypeError, ValueError), match=f"jaxcluster.{other}"):
        call()
