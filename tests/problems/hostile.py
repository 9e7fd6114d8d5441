"""Seeded problems that are hard on floating point."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

import mgadsgd_jax as mg

NODES, CLASSES, TEST_ROWS = 3, 3, 6
SHARDS = {"tall": (2, 17, 5), "even": (7, 7, 7), "wide": (1, 5, 2)}  # the nodes' rows
FEATURES = {"tall": 4, "even": 3, "wide": 9}


class Form(NamedTuple):
    """All that shapes a compiled program. The problems of one form share it."""

    loss: str
    dtype: str
    kernel: str
    storage: str
    terms: str
    shape: str

    def __str__(self):
        return "-".join(self)


def _forms():
    settings = ("float32", "float64"), ("auto", "off"), ("dense", "sparse")
    regressions = itertools.product(("logistic", "softmax", "ridge"), *settings)
    quadratics = itertools.product(["quadratic"], settings[0], ["off"], ["dense"])
    kinds = itertools.product([*regressions, *quadratics], ("smooth", "composite", "smooth"))
    return [
        Form(*kind, terms, list(SHARDS)[(number + number // 3) % 3])
        for number, (kind, terms) in enumerate(kinds)
    ]


FORMS = _forms()


def draw(form, rng):
    """The arguments of the form's function in `mg.problems`, and a regression's test rows."""
    if form.loss == "quadratic":
        arguments, test = _quadratic(FEATURES[form.shape], rng), None
    else:
        arguments, test = _regression(form, rng)
    if form.terms == "composite":
        d = FEATURES[form.shape] * (CLASSES if form.loss == "softmax" else 1)
        arguments |= _terms(d, rng)
    return arguments, test


def build(form, arguments):
    if form.storage == "sparse":
        arguments = arguments | {"features": sparse.csr_array(arguments["features"])}
    return getattr(mg.problems, form.loss)(**arguments)


def starts(x_star, dtype, rng):
    """One row per node: at 0, far away, part of the way to x*, and very near it."""
    noise = rng.normal(size=(3, NODES, len(x_star)))
    return {
        "zero": np.zeros_like(noise[0]),
        "far": noise[0] * _scale(rng, -1, 4),
        "midway": x_star * (rng.uniform(-0.5, 2) + noise[1] * _scale(rng, -3, 0)),
        "near": x_star * (1 + noise[2] * np.finfo(dtype).eps ** rng.uniform(0.2, 0.7)),
    }


def _scale(rng, least, most, size=None):
    return 10 ** rng.uniform(least, most, size)


def _regression(form, rng):
    owners = np.repeat(np.arange(NODES), SHARDS[form.shape])
    shape = rows, width = len(owners) + TEST_ROWS, FEATURES[form.shape]
    A = rng.normal(size=shape)
    if rng.random() < 0.3:  # columns that are far from centred, so nearly parallel
        A += _scale(rng, 0, 3)
    if rng.random() < 0.15:
        A[:, 0] = A[:, 1]
    if form.storage == "sparse":  # the number of nonzeros shapes the program
        A *= np.random.default_rng(0).random(shape) < 0.6
    scores = (A - A.mean(0) * rng.integers(2)) @ rng.normal(size=(width, CLASSES))
    scores += rng.normal(size=scores.shape) * rng.choice([0, 0, 0.3, 3])  # with 0, separable
    if form.loss == "ridge":
        labels = scores[:, 0] * _scale(rng, -4, 4)
    else:
        classes = CLASSES if form.loss == "softmax" else 2
        labels = scores[:, :classes].argmax(1)
        for missing in range(classes):
            if missing not in labels[: len(owners)]:
                labels[:classes] = range(classes)
    A *= [1, _scale(rng, -4, 4), _scale(rng, 0, 4, width), _scale(rng, -4, 4, width)][
        rng.integers(4)
    ]
    A *= np.where(rng.random(rows) < rng.choice([0, 0.1, 1]), _scale(rng, 0, 4, rows), 1)[:, None]
    training = {"features": A[: len(owners)], "labels": labels[: len(owners)]}
    options = {"nodes": NODES, "l2": _scale(rng, -10, 1), "split": owners}
    return training | options, (A[len(owners) :], labels[len(owners) :])


def _quadratic(d, rng):
    bases = np.linalg.qr(rng.normal(size=(rng.choice([1, NODES]), d, d)))[0]
    spectra = _scale(rng, -rng.uniform(0, 10), 0, (len(bases), 1, d))
    A = (bases * spectra * _scale(rng, -2, 2, (NODES, 1, 1))) @ bases.mT
    columns = _scale(rng, -4, 4, d) if rng.random() < 0.5 else np.ones(d)
    A *= np.outer(columns, columns)
    b = rng.normal(size=(NODES, d)) * columns * _scale(rng, -4, 2)
    return {"A": (A + A.mT) / 2, "b": b}


def _terms(d, rng):
    width = _scale(rng, -3, 3)
    boxes = (0, None), (-width, width), (width, None), (-_scale(rng, -3, 3, d), np.inf)
    bounds, kind = boxes[rng.integers(4)], rng.integers(3)
    return {"l1": _scale(rng, -8, 1) * (kind != 0), "bounds": bounds if kind != 1 else None}
