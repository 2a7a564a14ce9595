"""Logistic and Poisson regressions beside the libraries that know those models."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special

import vssframe as vf
from speed_parts import race

LOSSES = {
    "logistic": (lambda z, y: np.logaddexp(0, z) - y * z, lambda z, y: special.expit(z) - y),
    "Poisson": (lambda z, y: np.exp(z) - y * z, lambda z, y: np.exp(z) - y),
}


def simulated(rows, columns=20):
    """Return correlated columns, the first of ones, with a binary and a counted response."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    a[:, 0] = 1
    index = a @ rng.normal(size=columns) / np.sqrt(columns)
    return a, 1.0 * (index > rng.logistic(size=rows)), 1.0 * rng.poisson(np.exp(index / 2))


def flights():
    """Return the design of ``real_data.py``, stored by columns, and two responses."""
    data_sets = runpy.run_path(str(Path(__file__).parents[1] / "real_data.py"))["data_sets"]
    _, a, _, responses = next(data_sets())
    return a, *(response.to_numpy(dtype=float) for response in responses[:2])


def stated(model, a, y):
    """Return the problem, with a `jac` that gives a chunk's mean."""
    loss, slope = LOSSES[model]
    return vf.Expectation(
        lambda x, d: loss(d[0] @ x, d[1]),
        (a, y),
        lambda x, d: slope(d[0] @ x, d[1]) @ d[0] / len(d[1]),
    )


def regression(model, a, y, seed):
    """State the problem and solve it."""
    return race.succeeded(vf.minimize(stated(model, a, y), np.zeros(a.shape[1]), seed=seed))


def specialist(model, a, y, ours):
    """Return glum's fit, as accurate as `ours`."""
    from glum import GeneralizedLinearRegressor

    family, columns = "poisson" if model == "Poisson" else "binomial", a[:, 1:].copy(order="K")

    def fit(tol):
        return GeneralizedLinearRegressor(family=family, gradient_tol=tol).fit(columns, y)

    def norm(found):
        x = np.r_[found.intercept_, found.coef_]
        return np.linalg.norm(LOSSES[model][1](a @ x, y) @ a / len(y))

    return race.loosest(fit, norm, ours)


def laps(runs):
    """Yield those of flights. With errors, glum has its default tolerance."""
    design, *responses = flights()
    for order, stored in {"F": "columns", "C": "rows"}.items():
        a = np.asarray(design, order=order)
        for (model, (_, slope)), y in zip(LOSSES.items(), responses, strict=True):
            own, whole = (partial(job, model, a, y) for job in (regression, validated))
            results, ours, theirs = race.alternated(own, [specialist(model, a, y, own(runs))], runs)
            _, job, their_job = race.alternated(whole, with_robust_errors(model, a, y)[1:], runs)
            scores = a * slope(a @ results[0].x, y)[:, None]
            length = race.remaining_step(scores.T @ scores, len(y))
            off = max(length(slope(a @ one.x, y) @ a / len(y)) for one in results)
            name, passes = f"{model}, by {stored}", race.passes(results)
            yield race.Lap(name, ours, theirs / ours, passes, off, their_job / job)


def validated(model, a, y, seed):
    """Solve the problem, and find the standard errors."""
    return vf.validate(stated(model, a, y), regression(model, a, y, seed))


def with_robust_errors(model, a, y):
    """Return statsmodels' job and glum's, each of which gives its errors."""
    import statsmodels.api as sm
    from glum import GeneralizedLinearRegressor

    peer, family = (sm.Poisson, "poisson") if model == "Poisson" else (sm.Logit, "binomial")
    columns = a[:, 1:].copy(order="K")
    return (
        lambda: peer(y, a).fit(disp=False, cov_type="HC0").bse,
        lambda: GeneralizedLinearRegressor(family=family).fit(columns, y).std_errors(columns, y),
    )


def errors(runs):
    """Print fits with their robust standard errors, beside statsmodels and glum."""
    print("| Data | Model | Seconds | Gain on statsmodels | On glum | Errors off by | Memory |")
    for name, make in {
        "1,000,000 rows of 20": partial(simulated, 10**6),
        "flights": flights,
    }.items():
        a, *responses = make()
        for model, y in zip(LOSSES, responses, strict=True):
            own, peers = partial(validated, model, a, y), with_robust_errors(model, a, y)
            off = np.abs(own(0).x_std_errors / peers[0]() - 1).max()
            _, ours, *theirs = race.alternated(own, peers, runs)
            gains = " | ".join(f"{one / ours:.1f}" for one in theirs)
            share = race.peak_memory(own) / (a.nbytes + y.nbytes)
            print(f"| {name} | {model} | {ours:.2f} | {gains} | {off:.1%} | {share:.2f} |")


def growth(runs):
    """Print the time and the extra memory of a logistic regression with 20 columns."""
    print("| Rows | Seconds | Memory over the data |")
    for rows in (100_000, 1_000_000, 10_000_000):
        a, y, _ = simulated(rows)
        ours = partial(regression, "logistic", a, y)
        took, peak = race.alternated(ours, [], runs)[1], race.peak_memory(ours)
        print(f"| {rows:,} | {took:.3f} | {peak / (a.nbytes + y.nbytes):.2f} |")
