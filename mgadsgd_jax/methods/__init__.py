"""The methods. Each function takes options and returns a `Method`, for `mg.run` or `mg.build`.

An option that you leave out is derived from the problem and the network.
"""

from mgadsgd_jax.methods.by_neighbour.clipped_gossip import clipped_gossip
from mgadsgd_jax.methods.by_neighbour.relay_sgd import relay_sgd
from mgadsgd_jax.methods.centralised.central_asgd import central_asgd
from mgadsgd_jax.methods.centralised.central_sgd import central_sgd
from mgadsgd_jax.methods.compressed.beer import beer
from mgadsgd_jax.methods.compressed.choco_sgd import choco_sgd
from mgadsgd_jax.methods.compressed.lead import lead
from mgadsgd_jax.methods.corrected.d2 import d2
from mgadsgd_jax.methods.corrected.exact_diffusion import exact_diffusion
from mgadsgd_jax.methods.corrected.extra import extra
from mgadsgd_jax.methods.corrected.nids import nids
from mgadsgd_jax.methods.corrected.pg_extra import pg_extra
from mgadsgd_jax.methods.directed.push_diging import push_diging
from mgadsgd_jax.methods.directed.push_pull import push_pull
from mgadsgd_jax.methods.directed.sgp import sgp
from mgadsgd_jax.methods.gradient.d_masg import d_masg
from mgadsgd_jax.methods.gradient.decentralized import decentralized
from mgadsgd_jax.methods.gradient.dsgd import dsgd
from mgadsgd_jax.methods.gradient.dual_averaging import dual_averaging
from mgadsgd_jax.methods.local.k_gt import k_gt
from mgadsgd_jax.methods.local.led import led
from mgadsgd_jax.methods.local.local_dsgd import local_dsgd
from mgadsgd_jax.methods.local.scaffnew import scaffnew
from mgadsgd_jax.methods.momentum.decentlam import decentlam
from mgadsgd_jax.methods.momentum.qg_dsgdm import qg_dsgdm
from mgadsgd_jax.methods.multi_gossip.daccgd import daccgd
from mgadsgd_jax.methods.multi_gossip.detag import detag
from mgadsgd_jax.methods.multi_gossip.mg_dsgd import mg_dsgd
from mgadsgd_jax.methods.multi_gossip.mgadsgd import mgadsgd
from mgadsgd_jax.methods.multi_gossip.mudag import mudag
from mgadsgd_jax.methods.ours.damped import damped
from mgadsgd_jax.methods.ours.tracked import tracked
from mgadsgd_jax.methods.primal_dual.admm import admm
from mgadsgd_jax.methods.primal_dual.adom_plus import adom_plus
from mgadsgd_jax.methods.primal_dual.apm_c import apm_c
from mgadsgd_jax.methods.primal_dual.msda import msda
from mgadsgd_jax.methods.primal_dual.opapc import opapc
from mgadsgd_jax.methods.tracking.acc_gt import acc_gt
from mgadsgd_jax.methods.tracking.acc_gt_ca import acc_gt_ca
from mgadsgd_jax.methods.tracking.dsgt import dsgt
from mgadsgd_jax.methods.tracking.dsmt import dsmt
from mgadsgd_jax.methods.tracking.lmt import lmt
from mgadsgd_jax.methods.tracking.ogt import ogt
from mgadsgd_jax.methods.variance_reduced.acc_vr_extra import acc_vr_extra
from mgadsgd_jax.methods.variance_reduced.gt_saga import gt_saga
from mgadsgd_jax.methods.variance_reduced.gt_sarah import gt_sarah
from mgadsgd_jax.methods.variance_reduced.gt_svrg import gt_svrg
from mgadsgd_jax.parts.method import Method
from mgadsgd_jax.parts.recursion import Cost, Recursion
from mgadsgd_jax.parts.registry import define, get, list_in_order, names
from mgadsgd_jax.parts.schedules import decay

# The paper's method and our variants; its Table 1; other rivals; the centralised ideals;
# methods that compress, and for directed networks; local steps, variance reduction, and the rest.
list_in_order(
    (
        *("mgadsgd", "tracked", "damped"),
        *("msda", "acc-gt", "acc-gt-ca", "apm-c", "dsgd", "dsgt", "d2", "exact-diffusion", "nids"),
        *("d-masg", "lmt"),
        *("extra", "mg-dsgd", "opapc", "mudag", "admm", "dual-averaging"),
        *("ogt", "daccgd", "detag", "dsmt", "adom-plus"),
        *("central-sgd", "central-asgd"),
        "decentralized",
        *("choco-sgd", "lead", "beer", "sgp", "push-diging", "push-pull"),
        *("local-dsgd", "k-gt", "led", "scaffnew"),
        *("gt-saga", "gt-svrg", "gt-sarah", "acc-vr-extra"),
        *("pg-extra", "qg-dsgdm", "decentlam"),
        *("relay-sgd", "clipped-gossip"),
    )
)

__all__ = [
    "Cost",
    "Method",
    "Recursion",
    "acc_gt",
    "acc_gt_ca",
    "acc_vr_extra",
    "admm",
    "adom_plus",
    "apm_c",
    "beer",
    "central_asgd",
    "central_sgd",
    "choco_sgd",
    "clipped_gossip",
    "d2",
    "d_masg",
    "daccgd",
    "damped",
    "decay",
    "decentlam",
    "decentralized",
    "define",
    "detag",
    "dsgd",
    "dsgt",
    "dsmt",
    "dual_averaging",
    "exact_diffusion",
    "extra",
    "get",
    "gt_saga",
    "gt_sarah",
    "gt_svrg",
    "k_gt",
    "lead",
    "led",
    "lmt",
    "local_dsgd",
    "mg_dsgd",
    "mgadsgd",
    "msda",
    "mudag",
    "names",
    "nids",
    "ogt",
    "opapc",
    "pg_extra",
    "push_diging",
    "push_pull",
    "qg_dsgdm",
    "relay_sgd",
    "scaffnew",
    "sgp",
    "tracked",
]
