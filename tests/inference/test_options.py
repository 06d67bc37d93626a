import inspect
from functools import partial
from typing import get_type_hints

import numpy as np
import numpyro.distributions as dist
import pytest
import resumable
from astropy import units as u

import jaxcluster as jc
from jaxcluster.inference import options

pytestmark = pytest.mark.light


def never(*args, **kwargs):
    raise AssertionError("The work has begun.")


UNIT = dist.Uniform(0.1, 1.0)
SAMPLERS = {
    "fit": (partial(jc.inference.fit, 0, never), options.PosteriorOptions),
    "adaptive_metropolis": (partial(jc.inference.adaptive_metropolis, 0, never, 0.0), options.ChainOptions),
    "reversible_jump": (
        partial(jc.inference.reversible_jump, 0, never, location=UNIT, scale=UNIT),
        options.ChainOptions,
    ),
    "fit_abc": (partial(jc.inference.fit_abc, 0, never, {"x": UNIT}, never), options.AbcOptions),
    "compare_abc": (partial(jc.inference.compare_abc, 0, {"a": (never, {"x": UNIT})}, never), options.AbcOptions),
}
NO_COUNT = [0, -1, 2.5, np.nan, np.inf, "4", True, [4], 4 * u.s]
NO_SHARE = [0, 1, np.nan, "0.5", 0.5 * u.mag]
WRONG = {
    **dict.fromkeys(
        ["chains", "warmup", "draws", "thin", "starts", "walkers", "particles", "oversample"],
        (*NO_COUNT, 10**9, 10**30),
    ),
    **dict.fromkeys(["generations", "max_simulations"], NO_COUNT),
    **dict.fromkeys(["target_accept", "quantile", "min_acceptance"], NO_SHARE),
    "sampler": ["NUTS", 1, ["nuts"]],
    "initial": [1.0, [("x", 1.0)]],
    "chain_method": ["parallel", True],
    "tolerance": [-1, np.nan, "0.1", [0.1, -1], {"a": "b"}, [[0.1]], 0.1 * u.mag],
    "progress": ["false"],
    "checkpoint": [True, ".", ""],
    "devices": [4, []],
}


def test_every_option_is_checked():
    assert set(WRONG) == set(get_type_hints(options.PosteriorOrAbcOptions))
    options.check(dict.fromkeys(WRONG))
    options.check({"draws": 1e3, "chains": np.int64(2), "generations": 10**9, "tolerance": np.array([0, np.inf])})


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_wrong_option_is_refused_by_name_before_any_work(sampler):
    call, group = SAMPLERS[sampler]
    for name in get_type_hints(group):
        for value in WRONG[name]:
            with pytest.raises((TypeError, ValueError), match=f"^{name} "):
                call(**{name: value})
    with pytest.raises(TypeError, match=f"{sampler} has no option drows"):
        call(drows=3)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_help_shows_each_option_once(sampler):
    call, group = SAMPLERS[sampler]
    arguments = inspect.getdoc(call.func).partition("\nReturns:\n")[0]
    for name in get_type_hints(group):
        assert name in inspect.signature(call.func).parameters
        assert arguments.count(f"\n    {name}: ") == 1


@pytest.mark.parametrize(
    ("sampler", "given"),
    [
        ("reversible_jump", {"max_components": 10**9}),
        ("reversible_jump", {"temperatures": 10**9}),
        ("reversible_jump", {"draws": 10**4, "thin": 10**6}),
        ("adaptive_metropolis", {"draws": 10**4, "thin": 10**6}),
        ("fit_abc", {"batch_size": 10**9}),
    ],
)
def test_other_absurd_sizes_are_refused(sampler, given):
    with pytest.raises(ValueError, match=f"Lower {next(iter(given))}"):
        SAMPLERS[sampler][0](**given)


def test_one_draw_of_one_chain_gives_a_fit_and_a_warning_at_the_callers_line():
    with pytest.warns(jc.JaxclusterWarning) as caught:
        fit = jc.inference.fit(0, resumable.model, resumable.DATA, chains=1, draws=1, warmup=30, starts=1)
    assert fit.samples["x"].shape == (1, 1, 2)
    assert "Raise draws" in fit.warnings[0]
    assert {warning.filename for warning in caught} == {__file__}
