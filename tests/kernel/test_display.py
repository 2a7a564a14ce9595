"""Results as tables in a notebook, where names stay text."""

from html.parser import HTMLParser

import attrs
import numpy as np
import pytest

import vssframe as vf

NAME = '<img src=x onerror="alert(1)">&amp;$a$\x1b'
SHOWN = NAME.replace("\x1b", r"\x1b")


def cells(shown):
    """Return the texts of a notebook's display, having checked that it holds only tables."""
    parser, texts, tags = HTMLParser(), [], set()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(shown._repr_html_())
    assert (
        {"table", "td"} <= tags <= {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
    )
    return texts


@pytest.fixture(scope="module")
def solved():
    problem = vf.Expectation(lambda p, xi: (p[NAME] - xi) ** 2, np.arange(9.0))
    return problem, vf.minimize(problem, {NAME: 0.0}, seed=0)


def test_result_shows_its_verdict_and_each_variable(solved):
    texts = cells(attrs.evolve(solved[1], message=NAME, details={f"{NAME}!": 7.0}))
    assert texts[:4] == ["success", "True", "message", SHOWN]
    assert f"{SHOWN}!" in texts
    assert texts[-2:] == [SHOWN, "4"]


def test_validation_shows_the_estimates_with_their_errors(solved):
    validation = vf.validate(*solved)
    for shown in (validation, validation.table()):
        name, estimate, error = cells(shown)[-7:-4]
        assert (name, estimate) == (SHOWN, "4")
        assert float(error) == pytest.approx(np.arange(9).std(ddof=1) / 3, rel=1e-3)


def test_many_variables_are_cut_short_and_counted():
    problem = vf.Expectation(lambda x, xi: ((x - xi) ** 2).sum(axis=1), np.ones((2, 30)))
    texts = cells(vf.minimize(problem, np.zeros(30), seed=0))
    assert "The first 20 of 30 variables" in texts
    assert texts[-2] == "x[19]"
