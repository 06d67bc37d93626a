"""What is imported and compiled, and when."""

import os
import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcluster as jc
from jaxcluster._compile import short_running

PROGRAM = """
import numpyro.distributions as dist
from jaxcluster._compile import long_running
call = long_running(lambda prior: prior.log_prob(0.5)).given(dist.TruncatedNormal(0.0, 2.0, low=-1.0, high=3.0))
print(call.func.lower(*call.args).as_text(), call.args[1])
print(dist.Normal.gather_pytree_data_fields(), dist.TwoSidedTruncatedDistribution.gather_pytree_data_fields())
"""


def python(code, **environment):
    run = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True)
    return run.stdout.decode().splitlines()


def test_the_import_loads_nothing_until_it_is_used():
    assert python("import sys, jaxcluster; print('jax' in sys.modules, 'numpy' in sys.modules)") == ["False False"]
    assert set(jc.__all__) <= set(dir(jc))
    assert all(getattr(jc, name) is not None for name in (*jc.__all__, "io", "bands"))
    with pytest.raises(AttributeError, match="has no attribute 'population'"):
        _ = jc.population


def test_a_program_is_the_same_whatever_the_hash_seed():
    (*one, its_order), (*other, other_order) = (python(PROGRAM, PYTHONHASHSEED=seed) for seed in "12")
    assert its_order != other_order
    assert one == other


def test_other_numbers_in_a_prior_compile_nothing_and_are_used():
    traces = []

    @short_running
    def density(prior, x):
        traces.append(1)
        return prior.log_prob(x)

    found = [density(prior, np.array(0.5)) for prior in (dist.Uniform(0, 2), dist.Uniform(-1.5, 2.5))]
    np.testing.assert_allclose(np.exp(found), [0.5, 0.25], rtol=1e-6)
    assert len(traces) == 1


def test_a_users_distribution_may_branch_on_its_numbers():
    class Branching(dist.Exponential):
        def log_prob(self, value):
            return -value if self.rate == 1 else 0 * value

    assert short_running(lambda prior, x: prior.log_prob(x))(Branching(1.0), np.array(2.0)) == -2
