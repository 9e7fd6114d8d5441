"""Known values, known equivalences, and the iterates of an independent package."""

import numpy as np
import optax
import pytest
from tvopt import costs, distributed_solvers, networks

import mgadsgd_jax as mg
from tests.methods.harness import World, error, lollipop, plan_of, reference, walk

L = 100.0

# From a separate implementation. Where no option is given, this checks the defaults too.
ERRORS_AFTER_20 = [
    ("dsgd", {"stepsize": 1 / L}, 0.646403),
    ("dsgd", {"stepsize": 1 / (3 * L), "order": "cta"}, 0.605076),
    ("dsgt", {}, 0.500748),
    ("dsgt", {"order": "cta"}, 0.660728),
    ("exact-diffusion", {}, 0.350877),
    ("d2", {}, 0.350877),
    ("nids", {}, 0.354034),
    ("extra", {}, 0.375196),
    ("msda", {"depth": 1}, 0.550614),
    ("msda", {}, 0.198067),
    ("acc-gt", {"stepsize": 0.012 / L}, 0.652167),
    ("acc-gt-ca", {}, 0.388138),
    ("apm-c", {}, 0.158883),
    ("d-masg", {"stepsize": 1 / (3 * L), "stages": False}, 0.613282),
    ("lmt", {"stepsize": 0.2 / L}, 0.604991),
    ("lmt", {"stepsize": 0.2 / L, "local_steps": 5}, 0.608055),
    ("mg-dsgd", {"stepsize": 1 / L}, 0.300509),
    ("opapc", {}, 0.405051),
    ("mudag", {}, 0.131058),
    ("admm", {}, 0.330943),
    ("central-sgd", {}, 0.299826),
    ("central-asgd", {}, 0.131046),
    ("central-asgd", {"first_stage": 156}, 0.131046),
    ("local-dsgd", {"stepsize": 0.2 / L}, 0.627723),
    ("k-gt", {}, 0.500843),
    ("led", {}, 0.354702),
    ("decentralized", {"optimizer": optax.sgd(0.1 / L, 0.9)}, 0.714190),
    ("qg-dsgdm", {"stepsize": 0.1 / L}, 0.605145),
    ("decentlam", {"stepsize": 0.1 / L}, 0.453173),
]


def iterates(world, name, **options):
    return walk(mg.methods.get(name, **options), world, 20)[0]


def test_the_reference_problem_is_rebuilt_right():
    x_star = reference().problem.x_star
    np.testing.assert_allclose(x_star[:3], [1.020558, 0.048534, 0.842926], atol=1e-6)
    assert np.linalg.norm(reference().b) == pytest.approx(700.7892, abs=1e-4)


@pytest.mark.parametrize(("name", "options", "expected"), ERRORS_AFTER_20)
def test_the_error_after_20_iterations(name, options, expected):
    last = iterates(reference(), name, **options)[-1]
    assert error(reference(), last) == pytest.approx(expected, abs=5e-7)


def test_d_masg_has_the_known_stages_and_errors():
    world = reference()
    recursion = plan_of(mg.methods.d_masg(), world.problem, world.network, 3203).recursion
    assert np.flatnonzero(recursion.stage(np.arange(3204))[1]).tolist() == [823, 1163, 1843, 3203]
    trace = mg.run(
        mg.methods.d_masg(), world.problem, world.network, rounds=3203, records=21, fast_path=False
    )
    assert error(world, trace.x[0]) == pytest.approx(0.0141, abs=5e-5)


def noisy():
    return lollipop(noise=0.3)


def complete():
    return World(noisy().problem, mg.networks.complete(16), noisy().start, noise=0.3)


def identical_nodes():
    world = lollipop()
    problem = mg.problems.quadratic(world.A[[0] * 16], world.b[[0] * 16])
    return World(problem, world.network, world.start)


STEP, SHALLOW, ONE = {"stepsize": 0.2}, {"depth": 2}, {"local_steps": 1}
NESTEROV = ("central-asgd", {"stages": False})


@pytest.mark.parametrize(
    ("world", "one", "other"),
    [
        (noisy, ("d2", {}), ("exact-diffusion", {})),
        (noisy, ("dual-averaging", {"average": False}), ("dsgd", {"order": "cta"})),
        (noisy, ("mg-dsgd", {"depth": 1, "eta": 0}), ("dsgd", {})),
        (noisy, ("local-dsgd", ONE), ("dsgd", {})),
        (noisy, ("led", ONE), ("exact-diffusion", {})),
        (noisy, ("scaffnew", {"probability": 1}), ("exact-diffusion", {})),
        (noisy, ("qg-dsgdm", {"momentum": 0}), ("dsgd", {})),
        (noisy, ("decentlam", {"momentum": 0}), ("dsgd", {})),
        (complete, ("led", {"lazy": False}), ("k-gt", {})),
        (complete, ("dsgd", {}), ("central-sgd", {})),
        (complete, ("dsgt", {}), ("central-sgd", {})),
        (complete, ("d2", {"lazy": False}), ("central-sgd", {})),
        (complete, ("acc-gt-ca", {"batch": 1}), ("acc-gt", {"batch": 1})),
        (identical_nodes, ("acc-gt", {}), ("mgadsgd", SHALLOW)),
        (identical_nodes, ("d-masg", {"stages": False}), NESTEROV),
        (identical_nodes, ("mudag", SHALLOW), NESTEROV),
        (identical_nodes, ("apm-c", {"theta": (0.2 / 3) ** 0.5, "growth": 0.1}), NESTEROV),
        (identical_nodes, ("nids", {}), ("central-sgd", {})),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else None,
)
def test_known_equivalences(world, one, other):
    first, second = (iterates(world(), name, **STEP, **options) for name, options in (one, other))
    np.testing.assert_allclose(first, second, atol=1e-11)


@pytest.mark.parametrize("name", ["dsgd", "dsgt", "exact-diffusion", "nids", "extra", "mg-dsgd"])
def test_the_mean_takes_a_plain_gradient_step(name):
    world = noisy()
    X = np.concatenate([[world.start], iterates(world, name, batch=1, **STEP)])
    descents = [0.2 * world.G(X[k], k).mean(0) for k in range(20)]
    np.testing.assert_allclose(-np.diff(X.mean(1), axis=0), descents, atol=1e-13)


def test_d_asg_stops_where_dsgd_does_on_the_lazy_network():
    world = reference()
    lazy, budget = mg.networks.from_matrix(world.V), {"rounds": 20_000}
    fast = mg.run(
        mg.methods.d_masg(stepsize=0.003, stages=False), world.problem, world.network, **budget
    )
    slow = mg.run(mg.methods.dsgd(stepsize=0.003, order="cta"), world.problem, lazy, **budget)
    np.testing.assert_allclose(fast.x, slow.x, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "options", "solver", "theirs"),
    [
        ("dsgd", {"order": "cta"}, "dpgm", {}),
        ("dsgd", {}, "prox_aac", {"consensus_steps": [False, True, False]}),
        ("extra", {}, "pg_extra", {}),
        ("nids", {}, "nids", {}),
        ("exact-diffusion", {}, "prox_ed", {}),
        ("d2", {}, "prox_ed", {}),
    ],
)
def test_tvopt_gives_the_same_iterates(name, options, solver, theirs):
    world, solve = lollipop(), getattr(distributed_solvers, solver)
    ours = iterates(world, name, **STEP, **options)
    for k in (1, 2, 3, 20):
        X = solve(for_tvopt(world), 0.2, x_0=world.start.T[:, None].copy(), num_iter=k, **theirs)
        np.testing.assert_allclose(ours[k - 1], X[:, 0].T, atol=1e-12)


def test_tvopt_gives_the_same_admm_iterates():
    """Its penalty is twice ours, and it starts at 0."""
    world = World(lollipop().problem, lollipop().network)
    ours = iterates(world, "admm", penalty=0.3)
    for k in (1, 2, 3, 20):
        X, _ = distributed_solvers.admm(for_tvopt(world), 0.6, 0.5, num_iter=k)
        np.testing.assert_allclose(ours[k - 1], X[:, 0].T, atol=1e-12)


def for_tvopt(world):
    losses = [costs.Quadratic(A, -b[:, None]) for A, b in zip(world.A, world.b, strict=True)]
    adjacency = (world.W > 0) * (1 - np.eye(len(world.W)))
    return {"f": costs.SeparableCost(losses), "network": networks.Network(adjacency, world.W)}
