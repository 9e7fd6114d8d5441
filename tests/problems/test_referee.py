"""Hostile problems before the referee. MGADSGD_REFEREE=2000 asks for that many, of all forms."""

import decimal
import os

import jax
import pytest

from mgadsgd_jax.problems import optimum
from tests.problems import exact, referee
from tests.problems.hostile import FORMS

NAMED = {str(form): form for form in FORMS}
QUICK = (
    "logistic-float32-auto-sparse-smooth-even",
    "softmax-float32-off-sparse-smooth-wide",
    "softmax-float64-auto-dense-smooth-tall",
    "ridge-float64-off-dense-composite-wide",
    "quadratic-float32-off-dense-smooth-tall",
)
HARD_TO_SOLVE = {
    "logistic-float64-off-sparse-smooth-even": [56],
    "softmax-float64-off-dense-smooth-even": [54, 67, 76, 88],
    "softmax-float64-off-dense-composite-tall": [25, 206, 207, 234],
    "ridge-float64-off-dense-composite-wide": [54, 78],
    "ridge-float64-off-sparse-smooth-wide": [9, 24, 83, 119],
}


def cases():
    """The problems of one form follow each other, since they share a compiled program."""
    if count := int(os.environ.get("MGADSGD_REFEREE", 0)):
        return sorted((FORMS[k % len(FORMS)], k // len(FORMS)) for k in range(count))
    return [(NAMED[name], seed) for name in QUICK for seed in range(4, 6)]


@pytest.fixture(autouse=True)
def _setting(form, seed, monkeypatch):
    if form.kernel == "off":
        monkeypatch.setenv("MGADSGD_KERNEL", "off")
    if seed % 4 == 3:  # find the optimum as for a large problem
        monkeypatch.setattr(optimum, "MOST_DENSE_PARAMETERS", 0)
    with jax.enable_x64(form.dtype == "float64"), decimal.localcontext(exact.DIGITS):
        yield


@pytest.mark.filterwarnings("ignore:.*float32's floor", "ignore:.*above its start")
@pytest.mark.filterwarnings("error:.* encountered in")
@pytest.mark.parametrize(("form", "seed"), cases(), ids=str)
def test_every_reported_number_is_right_to_rounding(form, seed):
    referee.judge(form, seed)


@pytest.mark.parametrize(
    ("form", "seed"),
    [(NAMED[name], seed) for name, seeds in HARD_TO_SOLVE.items() for seed in seeds],
    ids=str,
)
def test_the_optimum_is_found_where_rounding_misleads_newtons_method(form, seed):
    referee.referee_of(form, seed)[0].check_constants()
