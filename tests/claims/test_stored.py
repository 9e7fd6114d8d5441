"""The tables in figures/ are still what the code gives: their cheapest rows are computed again."""

import pandas as pd
import pytest

import mgadsgd_jax as mg
from experiments import scaling
from experiments.claims import stored
from experiments.figures import fast_gossip, noise
from experiments.instances import digits
from experiments.lab import Lab, to_reach


def assert_is_stored(fresh, rows):
    expected = rows[fresh.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(fresh, expected, check_dtype=False, rtol=1e-4, atol=0)


def test_fast_gossip():
    fresh = fast_gossip.measure("1/100", fast_gossip.ring(32, 1 / 100))
    assert_is_stored(fresh, stored("fast_gossip").query("graph == '1/100'"))


@pytest.mark.parametrize("name", ["mgadsgd", "exact-diffusion", "msda", "tracked"])
def test_the_rounds_at_the_least_kappa(name, tmp_path):
    fresh = scaling.measure(Lab("condition", tmp_path), [name], [scaling.Instance(8, 1, 128, 10)])
    rows = stored("condition").query("kappa == 10 and method in (@name, @scaling.BOUND)")
    assert_is_stored(fresh[["method", "rounds"]], rows)


def test_the_noisy_gap_and_its_bound(tmp_path):
    fresh = pd.DataFrame([noise.measure(Lab("noise", tmp_path), 16, 1000, seeds=64)])
    assert_is_stored(fresh, stored("noise").query("samples == 975"))


def test_the_headline_rounds_of_adaptive_damped():
    method, ring = mg.methods.damped(adaptive=True), mg.networks.ring(32)
    trace = mg.run(method, digits(32, 1e4), ring, rounds=2000, records=1001)
    cell = "data == 'digits' and graph == 'ring:32' and kappa == 1e4 and role == 'adaptive'"
    assert to_reach(trace, 1e-8) == pytest.approx(
        stored("damped_map").query(cell).rounds.item(), 0.01
    )
