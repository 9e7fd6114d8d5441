import numpy as np
import pandas as pd

import mgadsgd_jax as mg
from mgadsgd_jax.results import Comparison, Results
from mgadsgd_jax.results.goals import Goal

HOSTILE = r"=$a_b$ & <b>=1 50% \x{ | _c_ κ漢"


def trace(gap, method="dsgd", title="DSGD", centralised=False, **options):
    """A trace with these curves, a record every 10 rounds."""
    gap = np.array(gap, float)
    lost, steps = np.isinf(gap), np.arange(gap.shape[1])
    return mg.Trace(
        method=method,
        label=method,
        title=title,
        centralised=centralised,
        options=options,
        parameters=options,
        seeds=np.arange(len(gap)),
        iterations=steps,
        rounds=10 * steps,
        vectors=20 * steps,
        samples=5 * steps,
        metrics={"gap": gap},
        x=np.zeros((len(gap), 1, 1)),
        diverged_at=lost.argmax(1),
    )


def comparison(traces, trials=None, skipped=None, **goal):
    """Of these winners. Each had these `trials`, as (step, score, status), and the first won."""
    rows = [
        {"method": each.method, "entrant": each.label, "trial": 1 + place, "score": score}
        | {"last": score, "status": status, "winner": place == 0, "stepsize": step}
        for each in traces
        for place, (step, score, status) in enumerate(trials or [(0.1, 1.0, "finished")])
    ]
    cells, entrants = Results.of(traces).cells, tuple(each.label for each in traces)
    about = pd.DataFrame(rows), skipped or {}, {}, {}, Goal(**{"rule": "mean"} | goal)
    return Comparison(cells, entrants, *about)


def ending_at(finals, *named, **options):
    """A trace whose seeds start at 100, and end at these values."""
    return trace([[100, final] for final in finals], *named, **options)
