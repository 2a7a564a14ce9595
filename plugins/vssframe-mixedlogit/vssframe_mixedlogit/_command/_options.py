"""The options of ``vssframe logit``. Every command builds this parser, so it imports little.

An option that is not given is absent, so that the defaults are those of the Python interface.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

_LIST: dict[str, Any] = {
    "type": lambda text: [item.strip() for item in text.split(",") if item.strip()],
    "action": "extend",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    about = "the choices, as CSV or TSV (also compressed), xlsx, Parquet, Feather, Stata or SPSS"
    parser.add_argument("file", help=about)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    about = "the data and model options, by their Python names; an option here replaces the file's"
    parser.add_argument("--model", metavar="MODEL.toml", default=argparse.SUPPRESS, help=about)
    groups = {"data": _data, "model": _model, "estimation": _estimation, "results": _results}
    for title, fill in groups.items():
        fill(partial(parser.add_argument_group(title).add_argument, default=argparse.SUPPRESS))


def _data(add: Callable[..., object]) -> None:
    add(
        "--choice",
        metavar="COLUMN",
        help="marks the chosen row, or holds its label, counts or shares",
    )
    add("--alternative", metavar="COLUMN", help="long data: labels the alternative")
    add("--situation", metavar="COLUMN", help="labels the choice situation")
    add("--panel", metavar="COLUMN", help="labels the person")
    add("--available", metavar="COLUMN", help="marks what could be chosen")
    about = "wide data: the alternatives' names in the headers, each with its value in the choice "
    add("--alternatives", metavar="A,B=2", help=about + "column if that differs", **_LIST)
    add("--ranks", action="store_true", help="the choice column holds ranks, of which 1 is best")
    about = "the rows to use, such as 'purpose in (1, 3) and age > 17'"
    add("--where", metavar="EXPRESSION", action="append", help=about)
    about = "a new column, such as 'cost = fare / 100'; repeat the option for more"
    add("--derived", metavar="NAME=EXPRESSION", action="append", help=about)
    add("--weights", metavar="COLUMN", help="each person's weight")
    add("--cluster", metavar="COLUMN", help="each person's cluster, for clustered errors")
    add("--decimal", metavar="SIGN", help="the file's decimal sign, . or , (default: inferred)")
    add("--thousands", metavar="SIGN", help="the sign between thousands, . or ,")


def _model(add: Callable[..., object]) -> None:
    add("--fixed", metavar="A,B", help="attributes with one coefficient for all", **_LIST)
    about = "attributes with a random one: normal, lognormal, negative-lognormal, uniform, "
    about += "triangular, zero-bounded-triangular or censored-normal"
    add("--random", metavar="C:normal,...", help=about, **_LIST)
    about = "columns, named in another option too, that get COLUMN.LEVEL for all but a base level"
    add("--categorical", metavar="A,B=BASE", help=about, **_LIST)
    about = "attributes that get ATTRIBUTE.ALTERNATIVE for each alternative"
    add("--specific", metavar="A,B", help=about, **_LIST)
    about = "person variables in a coefficient's location"
    add("--shifts", metavar="C:income,C:age", help=about, **_LIST)
    about = "the random coefficients that are correlated; without names, all"
    add("--correlated", metavar="C,D", nargs="?", const=[], help=about, **_LIST)
    add("--constants", action="store_true", help="add asc.ALTERNATIVE for all but the base")
    about = "columns that get VARIABLE.ALTERNATIVE for all but the base"
    add("--person-variables", metavar="A,B", help=about, **_LIST)
    add("--base", metavar="ALTERNATIVE", help="the reference alternative (default: the first)")
    add("--wtp-space", metavar="PRICE", help="estimate willingness to pay in units of this column")
    add("--classes", type=int, metavar="N", help="the number of latent classes")
    add("--membership", metavar="A,B", help="person variables in the logit of the class", **_LIST)
    about = "coefficients that are the same in every class; lambda gives all nests one"
    add("--common", metavar="A,B", help=about, **_LIST)
    about = "a nest and its alternatives, such as ground=bus,car; repeat the option for more"
    add("--nests", metavar="NAME=A,B", action="append", help=about)
    add("--scales", metavar="COLUMN", help="a factor on utility for each level but the first")
    add("--held", metavar="NAME=VALUE,...", help="parameters that are not estimated", **_LIST)


def _estimation(add: Callable[..., object]) -> None:
    add("--draws", type=_draws, help="the least draws per person, or auto (default)")
    about = "with --draws auto: the most simulation error per standard error (default: 0.1)"
    add("--simulation-share", type=float, metavar="SHARE", help=about)
    add("--max-draws", type=int, metavar="N", help="with --draws auto: the cap (default: 32768)")
    add("--sequence", help="sobol (default), halton or pseudo")
    about = "posterior puts the draws at each person's likely tastes; population is plain "
    add("--placement", help=about + "simulation (default: by the data)")
    add("--seed", type=int, help="decides the draws (default: 0)")
    about = "hessian, robust (default with --panel or --weights) or clustered (default with "
    add("--errors", help=about + "--cluster); hessian takes weights as counts")
    add("--start", metavar="NAME=VALUE,...", help="starting values", **_LIST)
    add(
        "--starts", type=int, metavar="N", help="race this many starts (default: 60 with --classes)"
    )
    add("--method", help="a method from `vssframe list` (default: auto)")
    add("--tol", type=float, help="the bound on the gradient norm (default: 1e-5)")
    add("--max-iter", type=int, metavar="N", help="the most steps to try")
    add("--checkpoint", metavar="PATH", help="record the fit here, or resume it")
    add("--load", metavar="FIT.json", help="do not fit, but apply a saved fit to the file")
    about = "do not fit, but print the log-likelihood at these values; --load supplies the rest"
    add("--at", metavar="NAME=VALUE,...", nargs="?", const=[], help=about, **_LIST)


def _results(add: Callable[..., object]) -> None:
    add("--shares", action="store_true", help="print the predicted shares")
    add("--elasticities", metavar="A,B", help="print the shares' elasticities", **_LIST)
    add("--with-errors", action="store_true", help="give those two with standard errors")
    add("--compare-classes", action="store_true", help="print BIC for each number of classes")
    about = "print willingness to pay; --wtp-space needs no PRICE"
    add("--wtp", metavar="PRICE", nargs="?", help=about)
    add("--compare", metavar="FIT.json", help="print the likelihood-ratio test against a saved fit")
    add("--save", metavar="FIT.json", help="write the fit")
    add("--export", metavar="TABLE", help="write the estimates as .csv, .tsv, .xlsx, .md or .tex")
    add("--predict", metavar="TABLE", help="write every alternative's probability")
    add("--logsums", metavar="TABLE", help="write each situation's logsum")
    add("--conditional", metavar="TABLE", help="write each person's class and coefficients")
    add("--plot", metavar="PICTURE", help="draw the taste distributions as .png, .svg or .pdf")


def _draws(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a count or auto, not {text!r}")
    return text if text == "auto" else int(text)
