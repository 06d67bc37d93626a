"""One small run of each sampler. As a script it runs one, and kills itself in the middle of a given write."""

import os
import signal
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxcluster import inference
from jaxcluster.inference import checkpoint

DATA = np.array([0.3, 1.1, 0.8, 4.0])


def model(data):
    numpyro.sample("y", dist.Normal(numpyro.sample("x", dist.Normal(0, 3).expand([2])).sum()), obs=data)


def mixture(parts, _, data):
    return jnp.log(jnp.exp(dist.Normal(parts.location, parts.scale).log_prob(data[:, None])) @ parts.weight).sum()


def run(sampler, data=DATA, seed=0, key=None, **options):
    key = jax.random.key(seed) if key is None else key
    short = {"chains": 2, "draws": 100} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if sampler == "nuts":
            return inference.fit(key, model, data, warmup=30, starts=1, **short)
        if sampler == "metropolis":  # with the data captured, where only a probe can see them
            return inference.adaptive_metropolis(key, lambda x: -jnp.sum((x - data) ** 2), 0.0, warmup=200, **short)
        if sampler == "jumps":
            priors = {"location": dist.Uniform(-1.0, 5.0), "scale": dist.Uniform(0.2, 2.0), "temperatures": 2}
            return inference.reversible_jump(key, mixture, data, warmup=20, thin=1, **priors, **short)

        def simulate(key, x):
            return x + jax.random.normal(key)

        options = {"particles": options.pop("draws", 100)} | options
        return inference.fit_abc(key, simulate, {"x": dist.Normal(0, 3)}, lambda y: jnp.abs(y - data.mean()), **options)


if __name__ == "__main__":
    jax.config.update("jax_disable_most_optimizations", True)

    def deadly(descriptor):
        if saves[0] >= int(sys.argv[3]):
            os.kill(os.getpid(), signal.SIGKILL)

    saves, save = [0, 0], checkpoint.Checkpoint.save

    def counted(self, when_due=False):
        state = sum(x.size for stage in self.stages.values() for x in stage.values())
        saves[0], saves[1] = saves[0] + (state > saves[1]), state  # only the writes that bring something new
        save(self)

    os.fsync, checkpoint.Checkpoint.save, checkpoint.Checkpoint.due = deadly, counted, lambda self: True
    run(sys.argv[1], checkpoint=sys.argv[2])
