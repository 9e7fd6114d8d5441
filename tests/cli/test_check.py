"""`mgadsgd check` passes on a sound device, and fails on one that is not."""

import dataclasses
from itertools import islice

import numpy as np
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.cli import checking


@pytest.fixture
def one_case(monkeypatch):
    chosen = list(islice(checking.cases(), 1))
    monkeypatch.setattr(checking, "cases", lambda: chosen)
    monkeypatch.setattr(checking, "SWEEP_ITERATIONS", 2)
    monkeypatch.setattr(checking, "SWEEP_SEEDS", 2)


def test_every_family_is_checked():
    def family(method):
        return method.definition.rule.__module__.split(".")[-2]

    checked = {family(case.method) for case in checking.cases()}
    assert checked == {family(mg.methods.get(name)) for name in mg.methods.names()}


@pytest.mark.exhaustive
def test_all_cases_agree_on_a_cpu(mgadsgd):
    assert mgadsgd("check").status == 0


@pytest.mark.usefixtures("one_case")
def test_a_sound_device_passes_and_is_timed(mgadsgd):
    done = mgadsgd("check")
    assert done.status == 0
    assert all(part in done.out for part in ("jaxlib", "the first time", "All curves agree"))


@pytest.mark.usefixtures("one_case")
@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        (lambda gap: gap * (1 + 1e-5), "MISMATCH"),
        (lambda gap: gap * np.nan, "MISMATCH"),
        (lambda gap: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_device_fails(mgadsgd, monkeypatch, fault, verdict):
    run = mg.run

    def faulty(*arguments, **options):
        trace = run(*arguments, **options)
        wrong = {"gap": fault(trace.gap)} if "devices" in options else {}
        return dataclasses.replace(trace, metrics=trace.metrics | wrong)

    monkeypatch.setattr(mg, "run", faulty)
    done = mgadsgd("check")
    assert done.status == 1
    assert verdict in done.out and "1 of 1 cases FAILED" in done.out
