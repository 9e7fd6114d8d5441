"""Slices follow measured time, blocks follow compiled memory, and neither changes a curve."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgadsgd_jax as mg
from mgadsgd_jax.core.stops import evenly_spaced
from mgadsgd_jax.driver import compiling, memory, pace, placement
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.mixers import Gossip, mixer_for
from tests import samples

METHOD = mg.methods.mgadsgd(stepsize=0.3, momentum=0.1, depth=3)


def run(problem=None, network=None, **options):
    options = {"iterations": 41, "seeds": 8, "records": 5, **options}
    return mg.run(METHOD, problem or samples.logistic(), network or samples.ring(), **options)


@given(st.floats(-7, 0), st.floats(-7, 0), st.integers(2, 300), st.sampled_from([None, 1, 7]))
def test_a_slice_stays_short_whatever_is_slow(per_iteration, per_record, records, stride):
    stops, slices, k, calls, total = evenly_spaced(500, records), pace.Pace(0.5), 0, 0, 0
    least = (stride or 1) * 10**per_iteration + 10**per_record
    while k < 500:
        end = slices.next_end(k, stops, stride)
        taken = np.count_nonzero((k < stops) & (stops <= end)) + (k == 0)
        seconds = 1e-4 + (end - k) * 10**per_iteration + taken * 10**per_record
        assert k < end and seconds <= 1.001 + 2 * least
        slices.took(seconds, end - k, taken)
        k, calls, total = end, calls + 1, total + seconds
    assert calls <= 12 + 10 * total


def test_an_accelerator_takes_one_scan_between_even_records():
    assert pace.best_stride(evenly_spaced(20_000, 200), 256) == 101
    assert pace.best_stride(np.unique(np.geomspace(1, 2000, 199).astype(int)), 256) < 20


@pytest.mark.parametrize(("records", "slow"), [(5, False), ("log", False), (3, True)])
def test_an_accelerators_form_of_the_run_gives_the_same_curves(monkeypatch, records, slow):
    expected, strides = run(None, samples.lossy(), records=records), []
    monkeypatch.setattr(placement, "platform_of", lambda device: "gpu")
    monkeypatch.setattr(pace, "SCAN_SECONDS", 0 if slow else np.inf)
    monkeypatch.setattr(pace, "SLICE_SECONDS", 1e-9 if slow else 1)
    advance = Execution.advance
    monkeypatch.setattr(
        Execution, "advance", lambda e, k: (strides.append(e.stride), advance(e, k))
    )
    found = run(None, samples.lossy(), records=records)
    np.testing.assert_allclose(found.gap, expected.gap, rtol=1e-11)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-13)
    assert (strides[-1] < strides[0]) == slow


@pytest.fixture
def compiled(monkeypatch):
    """Every program that a job has settled on."""
    found, fitted = [], compiling.fitted
    monkeypatch.setattr(compiling, "fitted", lambda *a: found.append(fitted(*a)) or found[-1])
    return found


def test_blocks_narrow_until_the_activations_fit(monkeypatch, compiled):
    def loss(w, batch):
        hidden = jax.numpy.tanh((batch[0] @ w)[:, None] * np.linspace(0, 1, 2000)[None])
        return ((hidden.mean(1) - batch[1]) ** 2).mean()

    A, y = samples.table()
    problem = mg.problems.from_loss(loss, np.zeros(4), (A, 1.0 * y), 6, mu=0)
    expected = run(problem, iterations=3)
    monkeypatch.setattr(memory, "free_on", lambda device: 1.2 * sum(compiled[0].memory))
    found = run(problem, iterations=3)
    wide, narrow = compiled
    assert narrow.placement.width < wide.placement.width
    assert memory.peak_bytes(narrow.advance.memory_analysis()) <= sum(narrow.memory)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-13)
    monkeypatch.setattr(memory, "free_on", lambda device: 0.1 * sum(wide.memory))
    with pytest.raises(mg.InputError, match=r"GB of memory.*smaller batch or model"):
        run(problem, iterations=3)


@pytest.mark.parametrize("most", [2, 0])
def test_a_device_that_runs_out_gets_narrower_blocks(monkeypatch, compiled, most):
    expected, advance = run(), Execution.advance

    def failing(execution, last):
        if execution.k and compiled[-1].placement.width > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        advance(execution, last)

    monkeypatch.setattr(Execution, "advance", failing)
    if not most:
        with pytest.raises(mg.InputError, match="ran out of memory"):
            run()
        return
    np.testing.assert_allclose(run().gap, expected.gap, rtol=1e-11)
    assert [each.placement.width for each in compiled] == [4, 4, 2]


def test_a_run_follows_the_default_device(compiled):
    with jax.default_device(jax.devices()[1]):
        run()
    assert compiled[0].placement.mesh.devices.tolist() == jax.devices()[1:]


@pytest.mark.parametrize(("graph", "platform"), [("barbell:260", "cpu"), ("ring:300", "gpu")])
def test_deep_gossip_is_folded_without_a_dense_product_for_each_round(graph, platform, monkeypatch):
    network = mg.networks.get(graph)
    mixer, gossip = mixer_for(network, platform), Gossip.fast(network, 50)
    with monkeypatch.context() as patch:
        patch.delattr("mgadsgd_jax.mixers.fixed.dense_laplacian")
        folded = mixer.fold(gossip).folded
    W, now = network.matrix(), np.eye(network.n)
    before = now
    for _ in range(50):
        now, before = (1 + gossip.eta) * W @ now - gossip.eta * before, now
    np.testing.assert_allclose(folded, np.eye(network.n) - now, atol=1e-10)
