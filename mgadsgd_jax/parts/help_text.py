"""A method's full help: its own docstring, with the parts that are alike for every method."""

import inspect
import re
import textwrap

from mgadsgd_jax.parts.definition import Definition

NOTATION = (
    "X holds one iterate per node as its rows, G(X) holds each node's gradient at its own row, "
    "and W is the mixing matrix. A prime marks the value after the iteration."
)
SHARED_OPTIONS = {
    "stepsize": "a, the step size: a number, or a function of the iteration.",
    "momentum": "the momentum, m or θ in the recursion.",
    "depth": "the number of gossip rounds in a row, R or K.",
    "eta": "the momentum η of fast gossip (FGA).",
    "shift": 'the matrix V. "lazy" is (I + W)/2, "least" is (W − λ_min I)/(1 − λ_min), which mixes '
    'faster and has no negative eigenvalue either, and "none" is W itself.',
    "mu": "the μ that the recursion assumes. A larger one means less momentum.",
    "coin": "the number of the sequence of throws. Every seed sees the same throws, so that all "
    "have the same costs; sweep this option to see others.",
    "lazy": 'False is another name for `shift="none"`.',
    "order": '"atc" or "cta", as above.',
    "batch": 'B, the samples that a node draws for one gradient, or "full" for the exact one.',
    "average": "report an average of each node's iterates: True for the last half of the run, a "
    'share such as 0.25, or "weighted" for weights that grow as k³.',
}
EXAMPLE = """\
>>> import mgadsgd_jax as mg
>>> data = mg.data.digits()
>>> problem = mg.problems.logistic(data.features, data.labels, 8, l2=0.1{more})
>>> network = mg.networks.{graph}(8)
>>> trace = mg.run(mg.methods.{function}(), problem, network, rounds=2000)
>>> print(trace.gap[0, -1] < trace.gap[0, 0] / 10)
True"""


def help_text(definition: Definition) -> str:
    """In Google's style. A method of the user's keeps the docstring that it was given."""
    own = inspect.getdoc(definition.rule) or ""
    if not definition.built_in:
        return own
    text, _, described = own.partition("\n\nArgs:\n")
    options = [described] if described else []
    for name in definition.options:
        if not re.search(rf"^ +{name}:", described, re.M):
            options.append(_filled(f"{name}: {_meaning(name, definition)}", 4, 8))
    facts = (
        f"One iteration costs each node {definition.cost}. It needs {definition.needs}. "
        f"The defaults are: {definition.defaults}."
    )
    sections = [
        text,
        _filled(NOTATION),
        _filled(facts),
        "Args:\n" + "\n".join(options),
        "Example:\n" + textwrap.indent(_example(definition), "    "),
        "References:\n" + _filled(" ".join([f"{definition.source}.", *definition.links]), 4, 4),
    ]
    return "\n\n".join(sections)


def _meaning(option: str, definition: Definition) -> str:
    if option == "batch" and definition.finite_sum:
        return "B, the rows that a node draws in each iteration."
    if option == "batch" and definition.exact_gradients:
        return '"full", since this method needs exact gradients.'
    return SHARED_OPTIONS[option]


def _example(definition: Definition) -> str:
    return EXAMPLE.format(
        function=definition.rule.__name__,
        more=", l1=0.001" * definition.proximal,
        graph="directed_exponential" if definition.weights == "column-stochastic" else "ring",
    )


def _filled(text: str, first: int = 0, later: int = 0) -> str:
    return textwrap.fill(
        text, 96, initial_indent=" " * first, subsequent_indent=" " * later, break_on_hyphens=False
    )
