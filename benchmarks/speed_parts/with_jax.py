"""`JaxExpectation` beside Optimistix's BFGS, on a million rows that both get as JAX's arrays."""

import numpy as np

import vssframe as vf
from speed_parts.race import Lap, alternated, loosest, passes, remaining_step, succeeded
from speed_parts.regressions import simulated


def jax_cases():
    """Yield a name, the loss of one draw, a million draws, and the start."""
    import jax.numpy as jnp

    a, chosen, counts = simulated(1_000_000)

    def logistic(x, d):
        return jnp.logaddexp(0, d[0] @ x) - d[1] * (d[0] @ x)

    def poisson(x, d):
        return jnp.exp(d[0] @ x) - d[1] * (d[0] @ x)

    def normal(p, d):
        spread = d[0] @ p["spread"]
        return spread + ((d[1] - d[0] @ p["mean"]) * jnp.exp(-spread)) ** 2 / 2

    def decay(p, d):
        return (p["height"] * jnp.exp(-p["rate"] * d[0]) + p["floor"] - d[1]) ** 2

    rng, zeros = np.random.default_rng(1), np.zeros(20)
    raw = np.c_[a[:, 0], (a[:, 1:] + 2) * np.logspace(0, 1, 19)]
    measured = a[:, :6].sum(axis=1) + np.exp(0.3 * a[:, 1]) * rng.normal(size=len(a))
    times = rng.uniform(0, 5, len(a))
    levels = 3 * np.exp(-1.3 * times) + 0.5 + rng.normal(0, 0.3, len(a))
    yield "logistic", logistic, (a, chosen), zeros
    yield "logistic, raw", logistic, (raw, chosen), zeros
    yield "Poisson", poisson, (a, counts), zeros
    yield "heteroscedastic", normal, (a[:, :6], measured), {"mean": zeros[:6], "spread": zeros[:6]}
    yield "decay curve", decay, (times, levels), {"height": 1.0, "rate": 1.0, "floor": 1.0}


def lap(name, loss, data, x0, runs):
    """Race once both have compiled."""
    import jax
    import optimistix
    from jax.flatten_util import ravel_pytree

    from vssframe_jax import JaxExpectation

    data, start = jax.block_until_ready(jax.tree.map(jax.numpy.asarray, (data, x0)))

    def mean(params, data):
        return jax.vmap(loss, (None, 0))(params, data).mean()

    def theirs(tol):
        found = optimistix.minimise(mean, optimistix.BFGS(tol, tol), start, data, max_steps=2000)
        return jax.block_until_ready(found.value)

    def ours(seed):
        return succeeded(vf.minimize(JaxExpectation(loss, data), x0, seed=seed))

    def gradient(params, data=data):
        return ravel_pytree(jax.grad(mean)(params, data))[0]

    peer = loosest(theirs, lambda params: np.linalg.norm(gradient(params)), first := ours(runs))
    results, seconds, their_seconds = alternated(ours, [peer], runs)
    rows = jax.vmap(lambda draw: ravel_pytree(jax.grad(loss)(first.params, draw))[0])(data)
    length = remaining_step(np.asarray(rows.T @ rows), len(rows))
    off = max(length(np.asarray(gradient(result.params))) for result in results)
    return Lap(name, seconds, their_seconds / seconds, passes(results), off)


def laps(runs):
    """Yield each problem's."""
    import jax

    jax.config.update("jax_enable_x64", True)  # For the peer.
    for case in jax_cases():
        yield lap(*case, runs)
