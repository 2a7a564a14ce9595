"""A run that is stopped and resumed equals the one that never stopped."""

import codecs
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import later_defaults
import numpy as np
import pytest
from problems import Counted, centroid, cloud, noisy_rosenbrock, rosenbrock, squares, squares_jac
from simulations import (
    METHODS,
    any_method,
    centred,
    fingerprint,
    forms,
    replication,
    smoothed_rosenbrock,
    solve,
)

import vssframe as vf
from vssframe import plugin
from vssframe._kernel import history

SAMPLE = Path(__file__).parents[1] / "data" / "checkpoint-1.txt"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


class Fuse:
    """Wraps a function, counts its calls, and raises in place of call number `length`."""

    def __init__(self, function, length=None, error=KeyboardInterrupt):
        self.function, self.length, self.error, self.calls = function, length, error, 0

    def __call__(self, *arguments):
        if self.calls == self.length:
            self.length = None
            raise self.error
        self.calls += 1
        return self.function(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_resumes_after_every_kind_of_stop(method, path):
    counted = Fuse(smoothed_rosenbrock)
    whole = any_method(method, counted)
    with pytest.raises(KeyboardInterrupt):
        any_method(method, Fuse(smoothed_rosenbrock, counted.calls // 8), checkpoint=path)
    stops = [
        any_method(method, checkpoint=path, max_iter=whole.nit // 3),
        any_method(method, checkpoint=path, max_cost=whole.cost // 2),
        any_method(method, checkpoint=path, callback=lambda now: True),
    ]
    assert [stop.status for stop in stops[:2]] == [vf.Status.MAX_ITER, vf.Status.MAX_COST]
    assert fingerprint(any_method(method, checkpoint=path, seed=None)) == fingerprint(whole)
    again = Fuse(smoothed_rosenbrock)
    assert fingerprint(any_method(method, again, checkpoint=path)) == fingerprint(whole)
    assert again.calls <= 12 < counted.calls


@pytest.mark.parametrize("form", forms())
def test_every_form_resumes_also_on_other_workers(form, path):
    whole = solve(form)
    with ThreadPoolExecutor(2) as threads:
        assert not solve(form, checkpoint=path, max_cost=whole.cost / 2, executor=threads).success
    assert fingerprint(solve(form, checkpoint=path)) == fingerprint(whole)


@pytest.mark.parametrize("method", ["vss-bb", "lls"])
def test_plugins_problem_resumes(method, path):
    problem, _, x0 = pytest.importorskip("vssframe_slcp").random_lcp(60, 6, 3, spread=10, seed=0)
    whole = vf.minimize(problem, x0, method, seed=0, max_iter=40)
    for steps in range(1, 41, 3):
        resumed = vf.minimize(problem, x0, method, seed=0, max_iter=steps, checkpoint=path)
    assert fingerprint(resumed) == fingerprint(whole)


def test_state_of_any_kind_is_restored(path):
    class Whimsical(plugin.SampleScheduler):
        def start(self, run):
            return {"sizes": (40 + 7 * k for k in range(999)), "rng": np.random.default_rng(0)}

        def next_sample(self, step, state):
            state["last"] = step.end
            return next(state["sizes"]) + int(state["rng"].integers(9))

    run = {"method": vf.compose(sample_scheduler=Whimsical()), "seed": 0}
    whole = vf.minimize(noisy_rosenbrock(), [-1, 1.2], **run)
    vf.minimize(noisy_rosenbrock(), [-1, 1.2], max_iter=9, checkpoint=path, **run)
    resumed = vf.minimize(noisy_rosenbrock(), [-1, 1.2], checkpoint=path, **run)
    assert fingerprint(resumed) == fingerprint(whole)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_no_finished_replication_is_repeated(share, path):
    whole = vf.minimize(vf.Simulation(centred, n_max=100), [0, 0], seed=0)
    fun = Fuse(centred, int(share * whole.nfev), ZeroDivisionError)
    with pytest.raises(ZeroDivisionError):
        vf.minimize(vf.Simulation(fun, n_max=100), [0, 0], seed=0, checkpoint=path)
    resumed = vf.minimize(vf.Simulation(fun, n_max=100), [0, 0], checkpoint=path)
    assert fingerprint(resumed) == fingerprint(whole)
    # Two identify the problem, and the differences of one replication may have been cut short.
    assert fun.calls <= whole.nfev + 2 + 3


def test_recording_costs_no_draws_and_callbacks_see_each_step_once(path):
    fun, seen = Counted(rosenbrock), []
    problem = vf.Expectation(fun, np.linspace(0.9, 1.1, 300))
    first = vf.minimize(problem, [-1, 1], checkpoint=path, max_iter=5, callback=seen.append)
    assert fun.draws == first.nfev
    result = vf.minimize(problem, [-1, 1], checkpoint=path, callback=seen.append)
    assert [now.iteration for now in seen] == list(range(1, result.nit + 1))


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_exception_carries_the_best_point_without_evaluating(error, path):
    fun = Fuse(replication, 1500, error)
    with pytest.raises(error, match="best point so far") as caught:
        vf.minimize(vf.Simulation(fun, n_max=20), [-1, 1.2], "saa-bfgs", seed=0, checkpoint=path)
    assert fun.calls == 1500
    for best in (caught.value.vssframe_result, vf.Result.load(path)):
        assert (best.status, best.success) == (vf.Status.INTERRUPTED, False)
        assert best.fun == min(now.fun for now in best.history) < best.history[0].fun


def test_smaller_budget_leaves_the_record_whole(path):
    whole = vf.minimize(noisy_rosenbrock(), [-1, 1.2], seed=0, checkpoint=path)
    before = path.read_bytes()
    for limit in ({"max_iter": 3}, {"max_cost": whole.history[-2].cost}, {}):
        resumed = vf.minimize(noisy_rosenbrock(), [-1, 1.2], checkpoint=path, **limit)
        plain = vf.minimize(noisy_rosenbrock(), [-1, 1.2], seed=0, **limit)
        assert fingerprint(resumed) == fingerprint(plain)
    assert path.read_bytes() == before
    assert fingerprint(vf.Result.load(path)) == fingerprint(whole)


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_finished_run_goes_on_to_a_tighter_tolerance(method, path):
    rough = vf.minimize(noisy_rosenbrock(), [-1, 1.2], method, 0.1, 0, checkpoint=path)
    fine = vf.minimize(noisy_rosenbrock(), [-1, 1.2], method, 1e-7, checkpoint=path)
    assert fine.success
    assert np.linalg.norm(fine.jac) <= 1e-7 < np.linalg.norm(rough.jac)
    assert [now.fun for now in fine.history[: rough.nit]] == [now.fun for now in rough.history[:-1]]


def test_history_stays_as_recorded_where_rounding_differs(path, monkeypatch):
    first = vf.minimize(noisy_rosenbrock(), [-1, 1.2], seed=0, max_iter=3, checkpoint=path)
    monkeypatch.setattr(history, "_gradient_norm", lambda at: np.nextafter(at.gradient_norm, 0))
    resumed = vf.minimize(noisy_rosenbrock(), [-1, 1.2], checkpoint=path)
    assert resumed.nit > first.nit
    for old, new in zip(first.history, resumed.history, strict=False):
        assert new.gradient_norm == old.gradient_norm
    assert fingerprint(vf.Result.load(path)) == fingerprint(resumed)


def test_changed_solver_carries_on_from_the_last_iterate(path):
    release = {"step": 1.0}

    @attrs.frozen
    class Evolving(plugin.Direction):
        def propose(self, point, state):
            return plugin.Heading(-0.2 * release["step"] * point.gradient)

    def run(**options):
        solver = vf.compose("saa-ng", direction=Evolving())
        return vf.minimize(centroid(), [9, 9], solver, 1e-6, 0, checkpoint=path, **options)

    old = run(max_iter=5)
    release["step"] = 1.5
    with pytest.warns(RuntimeWarning, match="carries on from the last iterate"):
        assert run(max_iter=8).nit == 8
    new = run()
    assert new.success
    assert "began anew at iterate 5" in new.message
    assert [now.x.tolist() for now in new.history[:6]] == [now.x.tolist() for now in old.history]
    assert new.history[6].cost > old.cost
    gaps = [np.linalg.norm(now.x - cloud().mean(axis=0)) for now in new.history]
    assert np.divide(gaps[1:11], gaps[:10]) == pytest.approx([0.6] * 5 + [0.4] * 5)
    assert fingerprint(vf.Result.load(path)) == fingerprint(new)


def penalised(x, xi):
    return squares(x, xi) + x @ x  # The same at x0 = 0.


OTHER_RUNS = {
    "another problem, with 2 variables": {"problem": centroid(n=3), "x0": [0, 0, 0]},
    "n_max 500, not 400": {"problem": centroid(400)},
    "other data": {"problem": vf.Expectation(squares, cloud(seed=1), squares_jac)},
    "other bounds": {"problem": centroid(bounds=[(0, 9)])},
    "jac a function, not None": {"problem": centroid(jac=None)},
    "type Expectation, not Simulation": {"problem": vf.Simulation(centred, n_max=500)},
    "where this one has": {"problem": vf.Expectation(penalised, cloud(), squares_jac)},
    "another start": {"x0": [0, 1]},
    "seed 0, not 1": {"seed": 1},
    "another solver, with direction": {"method": vf.compose(direction="lbfgs")},
}


@pytest.mark.parametrize("message", OTHER_RUNS)
def test_checkpoint_of_another_run_is_refused_and_kept(message, path):
    run = {"problem": centroid(), "x0": [0, 0], "seed": 0, "checkpoint": path}
    vf.minimize(**run, max_iter=2)
    before = path.read_bytes()
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(**run | OTHER_RUNS[message])
    assert path.read_bytes() == before
    assert vf.minimize(**run).success


def test_another_simulation_is_refused(path):
    vf.minimize(vf.Simulation(centred, n_max=9), [0, 0], max_iter=2, checkpoint=path)
    other = vf.Simulation(lambda x, rng: centred(x, rng) + x @ x, n_max=9)
    with pytest.raises(vf.InputError, match="another problem"):
        vf.minimize(other, [0, 0], checkpoint=path)


def without_line(data, number):
    lines = data.splitlines(keepends=True)
    return b"".join(lines[: number - 1] + lines[number:])


DAMAGE = {
    "is empty": lambda data: b"",
    "not a vssframe checkpoint": lambda data: b"my thesis\n",
    "re-encoded": lambda data: data.decode().encode("utf-16"),
    "version 2, newer": lambda data: data.replace(b"checkpoint 1", b"checkpoint 2"),
    "damaged at line 1": lambda data: data[:25],
    "cut short at line 2": lambda data: data.replace(b'"seed":0', b'"seed":1'),
    "cut short at line 4": lambda data: without_line(data, 4),
    "damaged or cut short": lambda data: data[: len(data) // 2],
    r"cut short at line \d\d": lambda data: data[:-3],
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damaged_checkpoint_is_refused_and_kept(message, path):
    vf.minimize(centroid(), [0, 0], seed=0, checkpoint=path)
    path.write_bytes(damaged := DAMAGE[message](path.read_bytes()))
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(centroid(), [0, 0], seed=0, checkpoint=path)
    assert path.read_bytes() == damaged


def test_unusable_paths(path):
    def second_run(now):
        vf.minimize(centroid(), [0, 0], checkpoint=path)

    with pytest.raises(vf.InputError, match="in use by another run"):
        vf.minimize(centroid(), [0, 0], checkpoint=path, callback=second_run)
    for bad, message in {
        3: "path of a file",
        path.parent: "Cannot open",
        path / "a": "write",
    }.items():
        with pytest.raises(vf.InputError, match=message):
            vf.minimize(centroid(), [0, 0], checkpoint=bad)


def stored_run(**options):
    """The run whose first two steps are in `SAMPLE`. Its draws need no random numbers."""
    problem = vf.Expectation(
        lambda x, xi: (x[0] - xi) ** 4 + (x[0] - xi) ** 2, np.full(2, 3.0), vectorized=False
    )
    return vf.minimize(problem, [1.0], "saa-bfgs", 1e-6, 5, **options)


@pytest.mark.filterwarnings("ignore:The run departs")
@pytest.mark.parametrize(("mark", "newline"), [(b"", b"\n"), (codecs.BOM_UTF8, b" \r\n")])
def test_version_1_still_opens(mark, newline, path):
    path.write_bytes(mark + newline.join(SAMPLE.read_bytes().splitlines()))
    old = vf.Result.load(path)
    assert (old.nit, old.status, old.history[0].fun) == (2, vf.Status.MAX_ITER, 20)
    new = stored_run(checkpoint=path)
    assert (new.success, new.history[2].x) == (True, old.x)
    assert new.x == pytest.approx([3])
    assert vf.Result.load(path).success


@pytest.mark.filterwarnings("ignore:The run departs")
def test_version_1_outlives_a_change_of_any_method_that_it_names(path, monkeypatch):
    later_defaults.install("options of auto", monkeypatch, method="saa-bfgs")
    path.write_bytes(SAMPLE.read_bytes())
    new = stored_run(checkpoint=path)
    assert (new.success, new.solver["sample_scheduler"]) == (True, {"name": "fixed"})
