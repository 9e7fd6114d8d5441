"""The sweeps behind formats/version-2-code and version-2-gaps, which release ae32f01 wrote."""

import jax.numpy as jnp
import numpy as np
import optax

import mgadsgd_jax as mg
from tests import samples
from tests.methods import own


def with_own_code(out, frozen=1.0, methods=None, **options):
    A, y = samples.table(12, 2)

    def loss(w, batch):
        return ((batch[0] @ (frozen * w) - batch[1]) ** 2).mean()

    problem = mg.problems.from_loss(loss, np.zeros(2), (A, 1.0 * y), 3)
    methods = methods or [
        mg.methods.dsgd(stepsize=0.1),
        mg.methods.decentralized(optimizer=optax.adam(0.01)),
        own.method_of(own.Twice),
    ]
    options |= {"iterations": 20, "seeds": 2, "records": 3, "metrics": {"size": jnp.linalg.norm}}
    return mg.sweep(methods, problem, mg.networks.path(3), out=out, **options)


def with_a_large_margin(out):
    A, y = samples.table(30, 2)
    far = np.vstack([A, 1e4 * A[23:24]]), np.append(y, y[23])
    problems = {"tame": (A, y), "far": far}
    problems = {name: mg.problems.logistic(*data, 3, 1e-3) for name, data in problems.items()}
    return mg.sweep("dsgd", problems, mg.networks.path(3), iterations=20, records=3, out=out)
