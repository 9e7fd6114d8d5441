"""A changed experiment never gets the old answer: from a folder, `resume=` or compiled code."""

import contextlib
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.experimental import pallas

import mgadsgd_jax as mg
from mgadsgd_jax.base.programs import Reader, trace
from mgadsgd_jax.compressors.native import fastest
from mgadsgd_jax.driver.execution import Execution
from mgadsgd_jax.sweeps import identity
from tests import samples
from tests.methods import own
from tests.sweeps import earlier

FORMATS = Path(__file__).parent / "formats"
A, Y = samples.table(12, 2)
PATH = mg.networks.path(3)
EDITED = set()  # what the user has changed, in functions and classes that stay the same objects
pytestmark = pytest.mark.filterwarnings("ignore:.*(set aside|above its start)")


def pick(name, before, after):
    return after if name in EDITED else before


def loss(w, batch):
    layer = np.eye(2, 300)
    layer[1, 150] = pick("one entry of a frozen layer", 0.0, 0.5)
    w = jax.jit(lambda w: w * pick("a constant in a jitted helper", 1.0, 1.1))(w)
    errors = jnp.tanh(batch[0] @ layer) @ layer.T @ _halved_backwards(w) - batch[1]
    errors = pick("an operation of the loss", jnp.square, jnp.abs)(errors)
    extra = pick("the loss, on batches of 2 alone", 0, w.sum()) if len(errors) == 2 else 0
    return errors.mean() + pick("a ninth digit", 0.1, 0.100000001) * w @ w + 0.01 * extra


def _halved_backwards(w):
    same = jax.custom_vjp(lambda w: w)
    same.defvjp(lambda w: (w, None), lambda _, g: (pick("a custom derivative", 0.5, 0.6) * g,))
    return same(w)


def size(x):
    return pick("a metric", 1.0, 2.0) * jnp.abs(x).sum()


def on_the_host(x):
    def body(x):
        return pick("the body of a callback", 1.0, 2.0) * np.sum(x)

    return jax.pure_callback(body, jax.eval_shape(jnp.sum, x), x, vmap_method="sequential")


def schedule(k):
    return jnp.where(k < pick("a schedule's last step", 99, 7), 0.1, 0.01)


def model(method=None):
    data = A, pick("a label", 1.0 * Y, Y + np.eye(12)[3])
    start, split = (
        pick("the parameters", np.zeros(2), np.ones(2)),
        pick("the split", "iid", "sorted"),
    )
    problem = mg.problems.from_loss(loss, start, data, 3, split, metrics={"size": size})
    return {"method": method or mg.methods.dsgd(stepsize=schedule, batch=2), "problem": problem}


def optimizer():
    kind = pick("the optimizer", optax.adam, optax.rmsprop)
    return {"method": mg.methods.decentralized(optimizer=kind(pick("a learning rate", 0.1, 0.2)))}


class Proximal(own.Descent):
    def step(self, state, k, oracle, mixer):
        gossip = own.Gossip(2, pick("the weights of a gossip", 0.1, 0.2))
        X = mixer(state.x - self.stepsize * oracle(state.x, pick("a draw", 0, 1)), gossip)
        X = oracle.prox(X, pick("a proximal step", 1, 2) * self.stepsize)
        return own.State(pick("a further proximal step", X, oracle.prox(X, 0.01)))

    def init(self, X, oracle, mixer):
        return own.State(X + pick("init", 0.0, 0.1))

    def cost(self):
        return own.Cost(2, 2, 1)


def proximal():
    def rule(context, *, stepsize=0.1):
        return Proximal(pick("a rule for a default", 1, 1.000001) * stepsize)

    return {"method": mg.methods.define("mine", proximal=True)(rule)(), "problem": lasso()}


@cache
def lasso():
    return mg.problems.ridge(A, 1.0 * Y, 3, 0.1, l1=0.05)


class Rounding(mg.compressors.Compressor):
    grid: np.ndarray
    random: ClassVar[bool] = False

    def compress(self, x, key):
        return (
            jnp.round(x * self.grid[1000]) / self.grid[1000] * pick("a compressor's code", 1, 0.9)
        )

    def bits(self, d):
        return 8 * d

    def contraction(self, d):
        return 0.5

    def __str__(self):
        return "rounding"


def compressed():
    grid = np.full(2000, 16.0)
    grid[1000] = pick("a compressor's array", 16, 64)
    compressor = pick("the compressor", Rounding(grid), mg.compressors.sign())
    return {"method": mg.methods.choco_sgd(compressor=compressor, stepsize=0.1, mixing=0.5)}


class Pull(mg.problems.Oracle):
    centres: jax.Array

    def exact(self, X):
        return pick("an oracle", 1.0, 1.5) * (X - self.centres)


class Distance(mg.problems.Meter):
    def __call__(self, x):
        return {"loss": pick("a meter", 1.0, 2.0) * (x - 1) @ (x - 1)}


class Meeting(mg.problems.Problem):
    n, x0, noisy = 3, np.zeros(2), False

    def oracle(self, batch, hardware):
        return Pull(A[:3] + pick("an oracle's data", 1.0, 2.0), batch="full")

    def meter(self, hardware):
        return Distance()


def plain():
    step = mg.methods.decay(0.1, pick("a decay's seventh digit", 70, 70.00001))
    return {
        "method": mg.methods.dsgd(
            stepsize=step, order=pick("a word among the options", "atc", "cta")
        ),
        "network": pick("the network", PATH, mg.networks.complete(3)),
        "key": pick("the key", 0, 1),
        **pick("the data", {}, {"problem": mg.problems.ridge(A * 1.001, 1.0 * Y, 3, 0.1)}),
    }


@cache
def ridge():
    return mg.problems.ridge(A, 1.0 * Y, 3, 0.1)


MEETING = Meeting()
INGREDIENTS = {
    model: [
        "one entry of a frozen layer",
        "a constant in a jitted helper",
        "an operation of the loss",
        "the loss, on batches of 2 alone",
        "a ninth digit",
        "a custom derivative",
        "a metric",
        "a schedule's last step",
        "a label",
        "the parameters",
        "the split",
    ],
    optimizer: ["the optimizer", "a learning rate"],
    proximal: [
        "the weights of a gossip",
        "a draw",
        "a proximal step",
        "a further proximal step",
        "init",
        "a rule for a default",
    ],
    compressed: ["a compressor's code", "a compressor's array", "the compressor"],
    lambda: {"problem": MEETING}: ["an oracle", "a meter", "an oracle's data"],
    lambda: {"metrics": {"host": on_the_host}}: ["the body of a callback"],
    plain: [
        "a decay's seventh digit",
        "a word among the options",
        "the network",
        "the key",
        "the data",
    ],
}
NEW_PROBLEM = {"a label", "the parameters", "the split", "the data"}
OTHER_CONDITIONS = NEW_PROBLEM | {"an oracle's data", "the network", "the key"}


@pytest.fixture(autouse=True)
def _nothing_is_edited():
    yield
    EDITED.clear()


def arguments(experiment):
    usual = {"method": mg.methods.dsgd(stepsize=0.1), "problem": ridge(), "network": PATH}
    return {**usual, "iterations": 8, "records": 9, **experiment()}


def swept(given, out):
    given = dict(given)
    where = [given.pop(name) for name in ("method", "problem", "network")]
    return mg.sweep(*where, out=out, **given).cells[0].trace


def numbers(trace):
    return np.concatenate([a.ravel() for a in jax.tree.leaves((trace.metrics, trace.x))])


@pytest.mark.parametrize(
    ("experiment", "name"),
    [
        pytest.param(each, name, id=name, marks=[pytest.mark.exhaustive] * (place % 3 > 0))
        for each, names in INGREDIENTS.items()
        for place, name in enumerate(names)
    ],
)
def test_each_ingredient_is_noticed(experiment, name, tmp_path):
    before = arguments(experiment)
    old, half = swept(before, tmp_path), mg.run(**before | {"iterations": 4})
    chunks = {path: path.read_bytes() for path in (tmp_path / "chunks").iterdir()}
    EDITED.add(name)
    after = arguments(experiment) | ({} if name in NEW_PROBLEM else {"problem": before["problem"]})
    new = mg.run(**after)
    assert not np.array_equal(numbers(new), numbers(old))
    with contextlib.suppress(mg.InputError):
        np.testing.assert_array_equal(numbers(mg.run(**after, resume=half)), numbers(new))
    if name in OTHER_CONDITIONS:
        with pytest.raises(mg.InputError, match="other data or settings"):
            swept(after, tmp_path)
    else:
        np.testing.assert_array_equal(numbers(swept(after, tmp_path)), numbers(new))
        (cell,) = mg.results.load(tmp_path).select(**new.options)
        np.testing.assert_array_equal(numbers(cell.trace), numbers(new))
    assert all(path.read_bytes() == content for path, content in chunks.items())


@pytest.fixture
def iterations(monkeypatch):
    """Those that are computed, whatever the number of seeds."""
    done, advance = [], Execution.advance

    def counted(execution, last):
        done.extend(range(execution.k, last))
        advance(execution, last)

    monkeypatch.setattr(Execution, "advance", counted)
    return done


@pytest.mark.parametrize("experiment", [model, optimizer, proximal, compressed])
def test_the_same_code_in_new_objects_is_the_same(experiment, tmp_path, iterations, compilations):
    first = arguments(experiment)
    whole, half = swept(first, tmp_path), mg.run(**first | {"iterations": 4})
    iterations.clear(), compilations.clear()
    swept(arguments(experiment), tmp_path)
    resumed = mg.run(**arguments(experiment) | {"problem": first["problem"]}, resume=half)
    np.testing.assert_array_equal(numbers(resumed), numbers(whole))
    assert (iterations, "jit(advance)" in compilations) == ([4, 5, 6, 7], False)


@pytest.mark.filterwarnings("ignore:.*float32's floor")
def test_a_float64_array_that_is_edited_in_place_is_noticed_in_float32():
    def mean_after_five_steps(scales):
        problem = mg.problems.from_function(
            lambda x, node, key: ((x - node) ** 2 * scales).sum() / 2, np.zeros(2), 3
        )
        return mg.run(mg.methods.dsgd(stepsize=0.1), problem, PATH, iterations=5).x.mean()

    scales = np.ones(2)
    with jax.enable_x64(False):
        for value in (1, 2):
            scales[:] = value
            expected = 1 - (1 - 0.1 * value) ** 5
            assert mean_after_five_steps(scales) == pytest.approx(expected, rel=1e-5)


def test_a_metric_written_anew_compiles_once(compilations):
    for _ in range(3):
        compilations.clear()
        mg.run(**arguments(lambda: {"metrics": {"m": lambda x: x[0]}}))
    assert compilations == []


def test_a_function_that_has_changed_since_does_not_stand_in_for_its_twin():
    scale = [1.0]
    mg.run(**arguments(lambda: {"metrics": {"m": lambda x: scale[0] * x[1]}}))
    scale[0] = 2.0
    twin = mg.run(**arguments(lambda: {"metrics": {"m": lambda x: 1.0 * x[1]}, "records": 2}))
    np.testing.assert_allclose(twin.metrics["m"][:, -1], twin.x.mean(1)[:, 1])


def test_an_edit_sets_aside_cells_that_the_sweep_no_longer_names(tmp_path, iterations):
    def sweep(*steps):
        proximal()
        grid = {"mine": {"stepsize": list(steps)}, "nids": {}}
        return mg.sweep(grid, lasso(), PATH, iterations=8, records=9, out=tmp_path)

    def steps(**which):
        return [cell.options.get("stepsize") for cell in mg.results.load(tmp_path, **which)]

    sweep(0.1), sweep(0.2)
    assert steps() == [0.1, None, 0.2]
    EDITED.add("a draw")
    with pytest.warns(RuntimeWarning, match=r"2 stored cells \(mine\).*set aside"):
        sweep(0.3)
    assert (steps(), steps(set_aside=True)) == ([None, 0.3], [0.1, 0.2])
    EDITED.clear(), iterations.clear()
    sweep(0.1, 0.2)
    assert (steps(), steps(set_aside=True), iterations) == ([None, 0.1, 0.2], [0.3], [])


def test_an_edited_loss_sets_aside_the_cells_of_other_methods(tmp_path):
    swept(arguments(model), tmp_path)
    EDITED.add("a ninth digit")
    swept(arguments(lambda: model(mg.methods.dsgt(stepsize=0.1))), tmp_path)
    assert [cell.trace.method for cell in mg.results.load(tmp_path)] == ["dsgt"]


def test_the_worst_gap_is_not_taken_from_another_experiment():
    trace = mg.run(**arguments(proximal))
    EDITED.add("a proximal step")
    with pytest.raises(mg.InputError, match="has changed since"):
        _ = trace.worst_gap


def test_other_software_keeps_a_cell_only_if_one_seed_repeats(tmp_path, monkeypatch, iterations):
    swept(arguments(model) | {"seeds": 2}, tmp_path)
    for tracer, edits, computed in (("new", [], 8), ("newer", ["a metric"], 16)):
        monkeypatch.setattr(identity, "_tracer", lambda tracer=tracer: tracer)
        monkeypatch.setattr(Reader, "digest", lambda _, tracer=tracer: tracer)
        EDITED.update(edits), iterations.clear()
        swept(arguments(model) | {"seeds": 2}, tmp_path)
        assert len(iterations) == computed
        assert len(mg.results.load(tmp_path, set_aside=True)) == len(edits)


def test_version_2_with_own_code_resumes_from_its_checkpoint(tmp_path, iterations):
    folder = shutil.copytree(FORMATS / "version-2-code", tmp_path / "old")
    resumed = earlier.with_own_code(folder)
    assert len(iterations) == 3 * 20  # one seed of each, and the rest of the unfinished one
    assert len(list((folder / "chunks").iterdir())) == 3
    iterations.clear()
    earlier.with_own_code(folder)
    assert iterations == []
    for cell, fresh in zip(resumed, earlier.with_own_code(None), strict=True):
        np.testing.assert_allclose(numbers(cell.trace), numbers(fresh.trace), rtol=1e-7)


def test_version_2_with_another_loss_is_set_aside_whole(tmp_path):
    folder = shutil.copytree(FORMATS / "version-2-code", tmp_path / "old")
    other = {"frozen": 1.01, "methods": [mg.methods.dsgd(stepsize=0.1)]}
    earlier.with_own_code(folder, **other)
    ((cell,), (fresh,)) = mg.results.load(folder), earlier.with_own_code(None, **other)
    np.testing.assert_array_equal(numbers(cell.trace), numbers(fresh.trace))
    assert len(mg.results.load(folder, set_aside=True)) == 2


def test_version_2_keeps_its_true_gaps_and_loses_its_wrong_ones(tmp_path, iterations):
    folder = shutil.copytree(FORMATS / "version-2-gaps", tmp_path / "old")
    for computed in (20, 0):
        iterations.clear()
        results = earlier.with_a_large_margin(folder)
        assert len(iterations) == computed
    (wrong,) = mg.results.load(folder, set_aside=True)
    assert wrong.setting["problem"] == "far"
    for cell, fresh in zip(results, earlier.with_a_large_margin(None), strict=True):
        np.testing.assert_allclose(cell.trace.gap, fresh.trace.gap, rtol=1e-9)


def doubled(x, factor):
    def kernel(given, result):
        result[...] = factor * given[...]

    return pallas.pallas_call(kernel, jax.ShapeDtypeStruct(x.shape, x.dtype), interpret=True)(x)


USUAL = {
    "the kernel": lambda x, c: fastest(mg.compressors.top_k(2)).compress(c * x, jax.random.key(0)),
    "pallas": doubled,
    "linear algebra": lambda x, c: jnp.linalg.solve(
        jnp.diag(x), c * jnp.linalg.eigh(jnp.diag(x))[0]
    ),
    "random": lambda x, c: c * jax.random.normal(jax.random.fold_in(jax.random.key(1), x.argmax())),
    "scan": lambda x, c: jax.lax.scan(lambda a, b: (c * a + b, a), 0.0, jnp.sort(x))[1],
    "scatter": lambda x, c: jax.checkpoint(lambda x: x.at[jnp.array([0, 0])].mul(c))(x),
    "derivatives": lambda x, c: jax.grad(lambda x: jax.nn.relu(jnp.convolve(x, c * x)).max())(x),
    "reduce": lambda x, c: jax.lax.reduce(x, 0.0, lambda a, b: a + c * b, (0,)),
}


def digest_of(name, constant):
    reader = Reader()
    reader.read(trace(lambda x: USUAL[name](x, constant), np.ones(4)))
    assert not reader.opaque
    return reader.digest()


def test_usual_operations_are_read_alike_in_every_process():
    script = "import tests.conftest, tests.sweeps.test_identity as t\n"
    script += "print(*(t.digest_of(name, 2.0) for name in t.USUAL))"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=FORMATS.parents[2])
    for name, there in zip(USUAL, found.decode().split(), strict=True):
        assert digest_of(name, 3.0) != digest_of(name, 2.0) == there, name
