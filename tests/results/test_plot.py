import dataclasses
import html

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import mgadsgd_jax as mg
from experiments.lab import as_ours
from mgadsgd_jax.driver.origin import Origin
from mgadsgd_jax.results import Cell, Results
from tests.results.fakes import HOSTILE, comparison, ending_at, trace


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
    assert mg.plot.line_style("central-sgd")["color"] != ax.lines[-1].get_color()


def test_only_the_projects_own_figures_say_ours():
    stored = {"tracked": "Tracked (ours)"}  # by the first release
    titles = {"damped": mg.methods.damped().title, **stored, "mine": "myGT (ours)"}
    ax = Figure().subplots()
    mg.plot.curves([trace([[2, 1]], *pair) for pair in titles.items()], ax=ax)
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["Damped", "Tracked", "myGT (ours)"]
    assert [as_ours(as_ours(name)) for name in names[:2]] == ["Damped (ours)", "Tracked (ours)"]


def at(final, graph, n, method="dsgd"):
    """A cell with three seeds around this final gap."""
    ended = ending_at(final * np.array([0.9, 1, 1.1]), method, method)
    return Cell({"graph": graph}, {}, dataclasses.replace(ended, x=np.zeros((3, n, 1))))


def test_colour_follows_what_varies():
    cells = [at(1, graph, 4) for graph in ("ring", "star", "grid")]
    for some in (cells, [*cells, at(1, "ring", 4, "dsgt")]):
        ax = mg.plot.curves(Results(tuple(some)), ax=Figure().subplots())
        assert len({line.get_color() for line in ax.lines}) == len(some)


def test_a_band_of_three_seeds_does_not_plunge_on_a_log_axis():
    ax = mg.plot.curves(ending_at([1e-4, 1, 2]), ax=Figure().subplots())
    assert ax.get_yscale() == "log"
    assert 0.2 < ax.collections[0].get_paths()[0].vertices[:, 1].min() < 1


def test_log_records_get_a_log_axis():
    even = trace([[4, 3, 2, 1]])
    spaced = dataclasses.replace(even, origin=Origin(log_records=True))
    scales = [mg.plot.curves(each, ax=Figure().subplots()).get_xscale() for each in (even, spaced)]
    assert scales == ["linear", "log"]


def test_a_cell_that_diverges_at_once_can_be_drawn_on_a_log_axis():
    ax = Figure().subplots()
    ax.set_xscale("log", nonpositive="mask")
    mg.plot.curves([trace([[4, 2, 1]]), trace([[4, np.inf, np.inf]])], ax=ax, legend=False)
    ax.set_axis_off()
    ax.figure.draw_without_rendering()
    assert ax.lines[1].get_label() == "DSGD (1 of 1 diverged)"


def test_a_speed_up_is_one_call():
    cells = [at(c / n, f"{g}:{n}", n) for g, c in (("ring", 8), ("star", 4)) for n in (16, 2, 4)]
    ax = mg.plot.against(Results(tuple(cells)), "n", slope=-1, ax=Figure().subplots())
    ring, star, guide = (line.get_xydata() for line in ax.lines)
    np.testing.assert_allclose([ring, star], [[[2, 4], [4, 2], [16, 0.5]], ring * [1, 0.5]])
    assert guide[0].prod() == pytest.approx(guide[1].prod())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    ax = mg.plot.against(Results(tuple(cells[:3])), "n", target=3, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [np.nan, 10, 10])
    assert "1 of 3 missed the target" in ax.lines[0].get_label()


def test_every_trial_is_drawn_against_its_step(tmp_path):
    tried = [(0.1, 1e-3, "finished"), (1e-3, 50, "stopped"), (1, 1e90, "finished")]
    results = comparison([ending_at([1], "a", HOSTILE[:-1])], [*tried, (9, np.inf, "diverged")])
    (ax,) = mg.plot.trials(results, figure=Figure())
    steps = {"trial": 0.1, "stopped early": 1e-3, "off the scale": 1, "diverged": 9, "chosen": 0.1}
    assert {line.get_label(): line.get_xdata().item() for line in ax.lines} == steps
    assert ax.get_ylim()[0] < 1e-3 and 50 < ax.get_ylim()[1] < 1e4
    mg.plot.save(ax, tmp_path / "trials.svg")
    assert html.escape(HOSTILE[:-1]) in (tmp_path / "trials.svg").read_text("utf-8")
