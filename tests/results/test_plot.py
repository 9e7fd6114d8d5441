import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import mgadsgd_jax as mg
from experiments.lab import as_ours
from tests.results.fakes import trace


def test_curves_show_the_mean_on_the_chosen_axis():
    ax = Figure().subplots()
    traces = [trace([[4, 2], [4, 1]]), trace([[4, 3], [4, np.inf]], "central-sgd", "SGD", True)]
    assert mg.plot.curves(traces, "vectors", ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[0, 4], [20, 1.5]]
    assert ax.lines[0].get_color() == mg.plot.line_style("dsgd")["color"]
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["DSGD", "SGD (ideal) (1 of 2 diverged)"]
    assert "2 seeds" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("count", [1, 9])
def test_a_new_figure_has_its_legend_clear_of_the_curves_and_the_label(count):
    with mg.plot.paper_style():
        names = [f"method number {number}" for number in range(count)]
        ax = mg.plot.curves([trace([[4, 2], [4, 1]])] * count, labels=names)
        ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.y1 <= ax.xaxis.label.get_window_extent().y0
    assert ax.figure.bbox.contains(*legend.min)
    assert ax.figure.bbox.contains(*legend.max)


def test_each_method_has_its_own_line():
    names = [
        name
        for name in mg.methods.names()
        if "mgadsgd_jax" in mg.methods.get(name).definition.rule.__module__
    ]
    assert len({repr(mg.plot.line_style(name)) for name in names}) == len(names)


def test_a_heat_map_places_its_cells_and_marks_divergence():
    finals = {(1, 0.1): 1.0, (1, 0.5): np.inf, (10, 0.1): 3.0, (2, 0.5): 4.0}
    traces = [trace([[9, gap]], depth=R, stepsize=step) for (R, step), gap in finals.items()]
    ax = mg.plot.heatmap(mg.results.Results.of(traces), "depth", "stepsize", ax=Figure().subplots())
    assert ax.images[-1].get_array().tolist() == [[1, None, 3], [None, 4, None]]
    assert [text.get_position() for text in ax.texts] == [(0, 1)]
    with pytest.raises(ValueError, match="several configurations"):
        mg.plot.heatmap(mg.results.Results.of(traces), "depth", "method")


def test_names_stay_text_and_no_setting_changes(tmp_path):
    before = dict(dict.items(matplotlib.rcParams))
    with mg.plot.paper_style():
        (ax,) = mg.plot.comparison(
            trace([[2, 1]], title=r"_a $\bad$ 5%"), ["rounds"], figure=Figure()
        )
        for ending in ("png", "pdf", "svg"):
            mg.plot.save(ax, tmp_path / f"figure.{ending}")
    assert r"_a $\bad$ 5%" in (tmp_path / "figure.svg").read_text()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_what_a_comparison_returns_can_be_saved_even_from_a_subfigure(tmp_path):
    mg.plot.save(mg.plot.comparison(trace([[2, 1]]), figure=Figure()), tmp_path / "all.svg")
    part = Figure().subfigures(1, 2)[1]
    mg.plot.save(mg.plot.curves(trace([[2, 1]]), ax=part.subplots()), tmp_path / "part.svg")
    assert all("DSGD" in path.read_text() for path in tmp_path.iterdir())


def test_the_statistical_limit_is_drawn_on_request():
    problem = mg.problems.quadratic([[[2.0]]], [[0.0]], sigma=2.0)  # tr(H⁻¹Σ) = 2
    noisy = trace([[4, 2, 1]])
    ax = mg.plot.curves(noisy, "samples", ax=Figure().subplots(), limit=problem)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 1 / noisy.samples[1:])
    assert ax.get_legend().texts[-1].get_text() == "statistical limit"


def test_only_the_projects_own_figures_say_ours():
    stored = {"tracked": "Tracked (ours)"}  # by the first release
    titles = {"damped": mg.methods.damped().title, **stored, "mine": "myGT (ours)"}
    ax = Figure().subplots()
    mg.plot.curves([trace([[2, 1]], *pair) for pair in titles.items()], ax=ax)
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["Damped", "Tracked", "myGT (ours)"]
    assert [as_ours(as_ours(name)) for name in names[:2]] == ["Damped (ours)", "Tracked (ours)"]
