"""From features and labels to a regression problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgadsgd_jax.base.errors import InputError, positive
from mgadsgd_jax.oracles.losses import Logistic, Loss, Ridge, Softmax
from mgadsgd_jax.problems.checks import Matrix, feature_matrix, label_column
from mgadsgd_jax.problems.composite import Bounds, regulariser_of
from mgadsgd_jax.problems.linear import LinearProblem
from mgadsgd_jax.problems.splits import split_rows

MOST_CLASSES = 200  # the reference optimum holds classes² numbers per row


def logistic(
    features: Matrix,
    labels: ArrayLike,
    nodes: int,
    l2: float | None = None,
    split: str | ArrayLike = "sorted",
    *,
    kappa: float | None = None,
    seed: int = 0,
    l1: float = 0.0,
    bounds: Bounds | None = None,
    nonconvex: float = 0.0,
) -> LinearProblem:
    """The mean over all rows of log(1 + exp(−y a·x)), plus (l2/2)|x|².

    Args:
        features: rows × columns; a SciPy matrix stays sparse. Or a list with each node's own
            matrix; `labels` is then such a list too.
        labels: any two values, numbers or text. The one that sorts last is y = +1.
        l2: 1e-3 unless given. With 0 there may be no minimum; `why_no_gap` then says why.
        split, seed: how rows are dealt to the nodes; see `split_rows`.
        kappa: in place of `l2`, the condition number L/μ that l2 should give.
        l1: adds l1 |x|₁, which makes the solution sparse. Only proximal methods accept it.
        bounds: (low, high) for the entries of x, likewise. Each is None, a number or an array.
        nonconvex: adds this times Σ x²/(1 + x²). There is a gap only if f stays convex.
    """
    return _regression(
        Logistic(), features, labels, nodes, l2, split, kappa, seed, l1, bounds, nonconvex
    )


def ridge(
    features: Matrix,
    labels: ArrayLike,
    nodes: int,
    l2: float | None = None,
    split: str | ArrayLike = "sorted",
    *,
    kappa: float | None = None,
    seed: int = 0,
    l1: float = 0.0,
    bounds: Bounds | None = None,
    nonconvex: float = 0.0,
) -> LinearProblem:
    """The mean over all rows of (a·x − y)² / 2, plus (l2/2)|x|². Arguments as in `logistic`."""
    return _regression(
        Ridge(), features, labels, nodes, l2, split, kappa, seed, l1, bounds, nonconvex
    )


def softmax(
    features: Matrix,
    labels: ArrayLike,
    nodes: int,
    l2: float | None = None,
    split: str | ArrayLike = "sorted",
    *,
    kappa: float | None = None,
    seed: int = 0,
    l1: float = 0.0,
    bounds: Bounds | None = None,
    nonconvex: float = 0.0,
) -> LinearProblem:
    """The mean cross-entropy over all rows, plus (l2/2)|x|². Arguments as in `logistic`.

    x is flat: `x.reshape(columns, classes)` gives the weights, with classes in sorted order.
    """
    return _regression(
        Softmax(), features, labels, nodes, l2, split, kappa, seed, l1, bounds, nonconvex
    )


def _regression(
    loss: Loss,
    features: Matrix,
    labels: ArrayLike,
    nodes: int,
    l2: float | None,
    split: str | ArrayLike,
    kappa: float | None,
    seed: int,
    l1: float,
    bounds: Bounds | None,
    nonconvex: float,
) -> LinearProblem:
    if isinstance(features, list | tuple) and features and np.ndim(features[0]) == 2:
        if not isinstance(split, str) or split != "sorted":
            raise InputError("the data is already by node; leave split out")
        features, labels, split = _stacked(features, labels)
    nonconvex = positive("nonconvex", nonconvex, zero=True)
    A = feature_matrix(features)
    labels = label_column("labels", labels, A.shape[0])
    targets = _targets(loss, labels)
    regulariser = regulariser_of(l1, bounds, A.shape[1] * targets[0].size)
    shards = split_rows(labels, nodes, split, seed)
    return LinearProblem(A, targets, loss, shards, l2, kappa, regulariser, nonconvex)


def _stacked(features: Sequence[Matrix], labels: Any) -> tuple[Matrix, np.ndarray, np.ndarray]:
    """The nodes' own data sets as one, with the owner of each row."""
    from scipy import sparse

    parts = list(map(feature_matrix, features))
    if not isinstance(labels, list | tuple) or len(labels) != len(parts):
        raise InputError(f"features lists {len(parts)} nodes' data; give labels as such a list too")
    if len(widths := {part.shape[1] for part in parts}) > 1:
        raise InputError(f"the nodes' features have {sorted(widths)} columns; give all the same")
    rows = [part.shape[0] for part in parts]
    columns = [label_column(f"labels[{i}]", labels[i], count) for i, count in enumerate(rows)]
    if len({column.dtype.kind for column in columns}) > 1:
        raise InputError("some nodes' labels are text and others' are numbers; make them alike")
    any_sparse = any(map(sparse.issparse, parts))
    A = sparse.vstack(list(map(sparse.csr_array, parts))) if any_sparse else np.vstack(parts)
    return A, np.concatenate(columns), np.repeat(np.arange(len(parts)), rows)


def _targets(loss: Loss, labels: np.ndarray) -> np.ndarray:
    if isinstance(loss, Ridge):
        if labels.dtype.kind == "U":
            raise InputError(
                f"ridge regression needs numbers as labels, not text such as {labels[0].item()!r}; "
                "use the logistic or softmax loss"
            )
        return labels
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) == 1:
        raise InputError(
            f"the labels hold one class only ({classes[0].item()!r}), and {loss.name} regression "
            "needs two or more; check which column holds the labels"
        )
    if len(classes) > (2 if isinstance(loss, Logistic) else MOST_CLASSES):
        raise InputError(
            f"the labels hold {len(classes):,} distinct values, too many for the {loss.name} loss; "
            f"logistic takes 2 classes, softmax up to {MOST_CLASSES}, and ridge any real target"
        )
    return loss.targets(codes, len(classes))
