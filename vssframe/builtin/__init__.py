"""Textbook components and the default methods, loaded by entry point like any other plugin."""

from vssframe.builtin._example import noisy_rosenbrock
from vssframe.builtin._methods import methods
from vssframe.builtin.auto.minimum import Minimum
from vssframe.builtin.auto.quasi_newton import Bfgs, Lbfgs
from vssframe.builtin.auto.slopes import WolfeSlopes
from vssframe.builtin.auto.staged import Staged
from vssframe.builtin.derivative_free import LocalModel, NoGain, OnStall, SingleTrial
from vssframe.builtin.textbook.accuracy import XAccuracy
from vssframe.builtin.textbook.armijo import Armijo
from vssframe.builtin.textbook.bootstrap import Bootstrap
from vssframe.builtin.textbook.clt import CentralLimit
from vssframe.builtin.textbook.gradient import Gradient
from vssframe.builtin.textbook.schedules import Fixed, Geometric
from vssframe.builtin.textbook.smoothing import Halving, NoSmoothing
from vssframe.builtin.textbook.spsa import SimultaneousPerturbation
from vssframe.builtin.textbook.stopping import Budget, GradientNorm
from vssframe.builtin.textbook.wolfe import Wolfe
from vssframe.plugin import Method, NamedProblem, hookimpl

__all__: list[str] = []


@hookimpl
def vssframe_directions() -> dict[str, type]:
    """Offer the directions."""
    return {
        "gradient": Gradient,
        "bfgs": Bfgs,
        "lbfgs": Lbfgs,
        "spsa": SimultaneousPerturbation,
        "local-model": LocalModel,
    }


@hookimpl
def vssframe_step_rules() -> dict[str, type]:
    """Offer the step rules."""
    return {
        "armijo": Armijo,
        "wolfe": Wolfe,
        "wolfe-slopes": WolfeSlopes,
        "single-trial": SingleTrial,
    }


@hookimpl
def vssframe_sample_schedulers() -> dict[str, type]:
    """Offer the schedulers."""
    return {
        "fixed": Fixed,
        "geometric": Geometric,
        "staged": Staged,
        "on-stall": OnStall,
    }


@hookimpl
def vssframe_precision_estimators() -> dict[str, type]:
    """Offer the estimators."""
    return {"clt": CentralLimit, "bootstrap": Bootstrap}


@hookimpl
def vssframe_smoothing_updates() -> dict[str, type]:
    """Offer the smoothing updates."""
    return {"none": NoSmoothing, "halving": Halving}


@hookimpl
def vssframe_stopping_tests() -> dict[str, type]:
    """Offer the stopping tests."""
    return {
        "minimum": Minimum,
        "gradient-norm": GradientNorm,
        "no-gain": NoGain,
        "budget": Budget,
        "x-accuracy": XAccuracy,
    }


@hookimpl
def vssframe_methods() -> dict[str, Method]:
    """Offer the methods."""
    return methods()


@hookimpl
def vssframe_problems() -> dict[str, NamedProblem]:
    """Offer the example."""
    description = "Rosenbrock's function with a noisy first variable, on 200,000 draws."
    return {"example": NamedProblem(description, noisy_rosenbrock)}
