"""Every form of the benchmark's yardsticks computes what the kit does, so that the race is fair."""

import numpy as np
import pytest

import mgadsgd_jax as mg
from experiments.benchmarks import workloads as make
from experiments.benchmarks.yardsticks import loops

pytestmark = pytest.mark.exhaustive
N, RING = 4, mg.networks.ring(4)
DENSE, SPARSE = make.dense(24, 5), make.text_like(24, 30, log_length=1)
KINDS = {
    "dense": lambda batch: make.logistic(*make.labelled(DENSE), N, batch),
    "sparse": lambda batch: make.logistic(*make.labelled(SPARSE), N, batch),
    "softmax": lambda batch: make.softmax(DENSE, 3, N, batch),
    "sparse softmax": lambda batch: make.softmax(SPARSE, 3, N, batch),
    "quadratic": lambda batch: make.quadratic(N, 5, batch != "full"),
    "nonconvex": lambda batch: make.nonconvex(*make.labelled(DENSE), N, batch),
    "perceptron": lambda batch: make.perceptron(DENSE, 3, N, batch),
    "function": lambda batch: make.function(N, 5, batch != "full"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_exact_forms_give_the_kits_iterates(kind):
    workload = make.Workload(KINDS[kind]("full"), RING, 2)
    start, expected = workload.numpy()(0)[0], workload.kit(5)
    for gradient in workload.twins.forms:
        for mix in loops.gossip(RING.matrix()):
            np.testing.assert_allclose(
                loops.dsgd(gradient, mix, start, 2, 2, 5), expected, atol=1e-12
            )


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_sampled_forms_are_unbiased(kind, batch):
    exact, rng = KINDS[kind]("full"), np.random.default_rng(0)
    X = rng.normal(size=(N, 1, exact.problem.d))
    for gradient in KINDS[kind](batch).forms:
        G = gradient(np.repeat(X, 4000, 1), rng)
        error = np.abs(G.mean(1) - exact.forms[0](X, rng)[:, 0])
        assert G.std() > 0 and (error <= 5 * G.std(1) / 4000**0.5 + 1e-12).all()


def test_failing_links_keep_their_share_of_the_weights():
    W, rng = RING.matrix(), np.random.default_rng(0)
    for mix in loops.gossip(W, 0.2):
        mean = mix(np.repeat(np.eye(N)[:, None], 20_000, 1), rng).mean(1)
        np.testing.assert_allclose(mean, 0.8 * W + 0.2 * np.eye(N), atol=0.005)
