"""The bootstrap's radius, against Student's t and by its coverage."""

import numpy as np
import pytest
from problems import first_point, noisy_rosenbrock
from scipy import stats
from simulations import fingerprint

import vssframe as vf


def mean_of(sample, size, seed=0, estimator="bootstrap", **options):
    problem = vf.Expectation(lambda x, xi: xi + x[0], sample, lambda x, xi: x**0, size)
    solver = vf.compose("saa-ng", precision_estimator={"name": estimator, **options})
    return first_point(problem, [0.0], seed, solver).on(size)


@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_normal_values_get_students_radius(confidence):
    values = stats.norm.ppf((np.arange(20) + 0.5) / 20)
    radius = mean_of(values, 20, confidence=confidence, resamples=40_000).precision
    assert radius == pytest.approx(stats.t.ppf((1 + confidence) / 2, 19) * stats.sem(values), 0.03)


@pytest.mark.slow
def test_skewed_values_are_covered_better_than_by_the_normal_interval():
    def coverage(estimator):
        points = [
            mean_of(lambda rng, n: rng.lognormal(size=n), 20, s, estimator) for s in range(600)
        ]
        return np.mean([abs(point.value - np.exp(0.5)) <= point.precision for point in points])

    assert coverage("clt") < 0.88 < 0.9 < coverage("bootstrap") < 0.97


@pytest.mark.parametrize(
    ("values", "options"),
    [([1.0, 3.0], {}), ([2.0] * 9, {}), (np.arange(30.0) ** 4, {"max_size": 29})],
)
def test_normal_radius_where_resampling_cannot_help(values, options):
    radius = mean_of(np.array(values), len(values), **options).precision
    assert radius == pytest.approx(
        stats.norm.ppf(0.975) * np.std(values, ddof=1) / len(values) ** 0.5
    )


def test_checkpoint_replays_the_resamples(tmp_path):
    def run(**options):
        solver = vf.compose(precision_estimator="bootstrap")
        return vf.minimize(noisy_rosenbrock(), [-1, 1.2], solver, seed=0, **options)

    run(max_iter=7, checkpoint=tmp_path / "run")
    assert fingerprint(run(checkpoint=tmp_path / "run")) == fingerprint(run())
