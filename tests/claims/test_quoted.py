"""The figures that the README and the manual quote are those of the tables in figures/."""

import pytest

from experiments.claims import stored
from experiments.figures.damped_map import against_the_best
from experiments.lab import ROOT


def phrases():
    speeds, cells = stored("benchmark_matrix").speed, stored("damped_map")
    rounds, vectors = (against_the_best(cells, unit).ratio for unit in ("rounds", "vectors"))
    wins, worst = (rounds <= 1).sum(), rounds.max()
    digits = cells.query("data == 'digits' and graph == 'ring:32' and kappa == 1e4")
    (adaptive, plain), (ogt,) = (digits.rounds[digits.method == m] for m in ("damped", "ogt"))
    hardest = stored("condition").query("kappa == 1e4").set_index("method").rounds
    return {
        "README.md": [
            f"take {hardest['mgadsgd'] / hardest.min():.0f} times the rounds of the lower bound",
            f"in {wins} of {len(rounds)} settings, and at worst {worst:.2f} times",
            f"Over {len(speeds)} workloads",
            f"median speed is {speeds.median():.1f} times",
            f"its worst is {speeds.min():.1f}",
        ],
        "docs/benchmark.md": [
            f"median is {speeds.median():.1f}, and the worst is {speeds.min():.1f}"
        ],
        "docs/damped.md": [
            f"in {wins} of the {len(rounds)} cells, and by vectors in {(vectors <= 1).sum()}",
            f"by at most {worst:.2f} times",
            f"takes {adaptive:,.0f} rounds, tuned OGT {ogt:,.0f},",
            f"without `adaptive` {plain:,.0f}",
            f"up to {against_the_best(cells, 'rounds', 'plain').ratio.max():.0f} times the rounds",
        ],
    }


@pytest.mark.parametrize("page", ["README.md", "docs/benchmark.md", "docs/damped.md"])
def test_a_page_quotes_the_stored_figures(page):
    text = " ".join((ROOT / page).read_text("utf-8").split())
    assert [phrase for phrase in phrases()[page] if phrase not in text] == []
