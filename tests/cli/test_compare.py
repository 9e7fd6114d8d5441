from pathlib import Path

import mgadsgd_jax as mg

SMALL = "compare --data quadratic:sigma=1,dimension=2 --graph ring:4 --rounds 300 --trials 5"


def test_it_ranks_stores_and_resumes(mgadsgd, compilations):
    line = f"{SMALL} --method exact-diffusion --method gt-saga --batch full --metric distance"
    first = mgadsgd(line, "--target", 1e-4, "--relative")
    assert first.status == 0 and "gt-saga needs a finite sum" in first.out
    (folder,) = Path("results").iterdir()
    results = mg.results.load(folder)
    (cell,), cost = results, results.ranking().score[0]
    assert cell.trace.parameters["batch"] == "full" and len(results.trials) == 5
    assert cost == mg.results.cost_to_reach(cell.trace, 1e-4, relative=True, metric="distance")[0]
    assert f"1  exact-diffusion  {cost:16.0f}" in first.out

    compilations.clear()
    assert mgadsgd(line, "--target", 1e-4, "--relative").out == first.out and not compilations
    other = mgadsgd(line, "--out", folder)
    assert other.status == 2 and "what differs: target, relative" in other.err
    assert mgadsgd(line, "--out", folder, "--target", 0.1, "--overwrite").status == 0
    assert mg.results.load(folder).goal.target == 0.1
