"""The one table of methods that feeds the shared tests."""

from typing import Any, NamedTuple

import pytest

import mgadsgd_jax as mg
from tests.methods.harness import Rounding
from tests.methods.transcriptions import (
    by_neighbour,
    communication,
    finite_sums,
    local,
    proximal,
    rivals,
)
from tests.methods.transcriptions import core as plain


class Row(NamedTuple):
    transcription: Any  # None where the method's own tests have it
    variants: tuple[dict, ...] = ({},)  # options to test, beside the step
    linear: bool = True  # with full gradients and default parameters


INNER = {"inner_steps": 3}
TOP = {"compressor": "top-k:3", "mixing": 0.4}
THREE = {"local_steps": 3}
TABLE = {
    "mgadsgd": Row(plain.mgadsgd, ({"momentum": 0.2, "depth": 3},), linear=False),
    "tracked": Row(None, ({"depth": 3},)),
    "damped": Row(plain.damped, ({"depth": 3}, {"momentum": 0.2, "depth": 1})),
    "msda": Row(plain.msda, ({"momentum": 0.5, "depth": 3, **INNER}, {"momentum": 0, "depth": 1})),
    "acc-gt": Row(plain.acc_gt),
    "acc-gt-ca": Row(plain.acc_gt, ({"depth": 3},)),
    "apm-c": Row(plain.apm_c, ({"penalty": 2, "growth": 0.375},)),
    "dsgd": Row(plain.dsgd, ({}, {"order": "cta"}), linear=False),
    "dsgt": Row(plain.dsgt, ({}, {"order": "cta"}, {"lazy": True})),
    "d2": Row(plain.d2, ({}, {"lazy": False})),
    "exact-diffusion": Row(plain.exact_diffusion),
    "nids": Row(plain.nids),
    "d-masg": Row(plain.d_masg, ({"first_stage": 3},), linear=False),
    "lmt": Row(plain.lmt, ({"local_steps": 3}, {})),
    "extra": Row(plain.extra),
    "mg-dsgd": Row(plain.mg_dsgd, ({"depth": 3},), linear=False),
    "opapc": Row(plain.opapc, ({"momentum": 0.3, "depth": 2},)),
    "mudag": Row(plain.mudag, ({"momentum": 0.4, "depth": 20},)),
    "admm": Row(plain.admm, ({"penalty": 0.3, **INNER}, {"penalty": 0.3})),
    "dual-averaging": Row(plain.dual_averaging, linear=False),
    "ogt": Row(rivals.ogt, ({"momentum": 0.3, "tau": 0.2, "probability": 0.5},)),
    "daccgd": Row(rivals.daccgd, ({"depth": 3}, {"depth": 2, "gossip": "plain", "mu": 0})),
    "detag": Row(rivals.detag, ({"depth": 3},)),
    "dsmt": Row(rivals.dsmt),
    "adom-plus": Row(rivals.adom_plus, ({}, {"chi": 5, "dual_momentum": 0.3}), linear=False),
    "central-sgd": Row(plain.central_sgd),
    "central-asgd": Row(plain.central_asgd, ({"first_stage": 3},)),
    "decentralized": Row(plain.decentralized, ({}, {"tracking": True}), linear=False),
    "choco-sgd": Row(communication.choco_sgd, (TOP, {**TOP, "order": "cta"}), linear=False),
    "lead": Row(communication.lead, ({"compressor": Rounding(), "mixing": 0.8, "alpha": 0.5},)),
    "beer": Row(communication.beer, (TOP,)),
    "sgp": Row(communication.sgp, linear=False),
    "push-diging": Row(communication.push_diging),
    "push-pull": Row(communication.push_pull, ({}, {"order": "cta"})),
    "local-dsgd": Row(local.local_dsgd, (THREE,), linear=False),
    "k-gt": Row(local.k_gt, (THREE, {**THREE, "global_stepsize": 0.5})),
    "led": Row(local.led, (THREE,)),
    "scaffnew": Row(local.scaffnew, ({"probability": 0.5},)),
    "gt-saga": Row(finite_sums.gt_saga),
    "gt-svrg": Row(finite_sums.gt_svrg, ({"period": 4},)),
    "gt-sarah": Row(finite_sums.gt_sarah, ({"period": 4},)),
    "acc-vr-extra": Row(finite_sums.acc_vr_extra, ({"theta_1": 0.3, "theta_2": 0.4},)),
    "pg-extra": Row(proximal.pg_extra),
    "qg-dsgdm": Row(
        local.qg_dsgdm,
        ({"momentum": 0.7}, {"momentum": 0.7, "smoothing": 0.5, "nesterov": True}),
        linear=False,
    ),
    "decentlam": Row(local.decentlam, ({"momentum": 0.7},), linear=False),
    "relay-sgd": Row(by_neighbour.relay_sgd),
    "clipped-gossip": Row(
        by_neighbour.clipped_gossip, ({}, {"tau": 0.3, "momentum": 0.5}), linear=False
    ),
}

VARIANTS = [
    pytest.param(name, options, id=f"{name}-{place}")
    for name, row in TABLE.items()
    for place, options in enumerate(row.variants)
]
every_method = pytest.mark.parametrize("name", TABLE)
# Each of these only sets the parameters of another's recursion, so costly tests leave it out.
ALIASES = {
    "acc-gt-ca": "acc-gt",
    "mg-dsgd": "dsgd",
    "nids": "exact-diffusion",
    "d2": "exact-diffusion",
    "pg-extra": "extra",
}
RECURSIONS = [name for name in TABLE if name not in ALIASES]
# To save time, the tests that compile leave a few to `make test-all`.
USUAL = [n for n in TABLE if n not in ("daccgd", "detag", "dsmt", "adom-plus", "gt-sarah", "ogt")]


def is_for_finite_sums(name):
    return mg.methods.get(name).definition.finite_sum


def exact(name, **options):
    """The method with full gradients, unless it is made to converge on sampled ones."""
    return mg.methods.get(
        name, **({} if is_for_finite_sums(name) else {"batch": "full"}), **options
    )


def exhaustive_unless(always, *values):
    """One case of a test. Unless `always`, it runs only under `make test-all`."""
    return pytest.param(*values, marks=[] if always else pytest.mark.exhaustive)


def all_but_some_are_exhaustive(*always, among=TABLE):
    return pytest.mark.parametrize("name", [exhaustive_unless(n in always, n) for n in among])
