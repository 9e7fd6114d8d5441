"""The manual stays true: its examples, its links, its figures and its list of names."""

import doctest
import inspect
import re
import shlex
from collections import Counter
from pathlib import Path

import jax
import matplotlib
import pytest

import mgadsgd_jax as mg
from mgadsgd_jax.cli.commands import mgadsgd
from mgadsgd_jax.cli.config import read_config
from tests.methods.table import all_but_some_are_exhaustive

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FRACTION = re.compile(r"(\d+(?:\.\d+)?e[+-]\d+|\d+\.\d+)")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def examples(page):
    """Each Python block, with the text block that follows it, which is what it prints."""
    block = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(block, page.read_text("utf-8"), re.S | re.M)


def agrees(printed, shown):
    """Machines round differently, so a fraction may be off by 2%, or by 1 in its last digit."""

    def near(found, number):
        mantissa, _, power = number.partition("e")
        last_digit = 10.0 ** (int(power or 0) - len(mantissa.partition(".")[2]))
        return float(found) == pytest.approx(float(number), rel=0.02, abs=1.01 * last_digit)

    found, expected = (FRACTION.split(" ".join(text.split())) for text in (printed, shown))
    return found[::2] == expected[::2] and all(map(near, found[1::2], expected[1::2]))


@pytest.fixture
def as_a_reader(tmp_path, monkeypatch):
    """In an empty folder, and with JAX's default settings."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    jax.config.update("jax_enable_x64", False)
    with jax.numpy_rank_promotion("allow"):
        yield
    jax.config.update("jax_enable_x64", True)


@pages_with("python")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_python_examples_print_what_the_page_shows(page, as_a_reader, capsys):
    namespace = {"__name__": "__main__"}
    for code, shown in examples(page):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert agrees(printed, shown), f"{page.name} should show:\n{printed}"


def test_a_wrong_output_is_noticed():
    assert agrees("gap 3.2e-04 after 40", "gap 3.1e-04 after 40")
    for wrong in ("gap 3.5e-04 after 40", "gap 3.1e-04 after 41", "loss 3.1e-04 after 40", ""):
        assert not agrees(wrong, "gap 3.1e-04 after 40")


@all_but_some_are_exhaustive("sgp", "pg-extra")
@pytest.mark.filterwarnings("ignore:.*float32's floor")
def test_a_methods_help_has_an_example_that_runs(name, as_a_reader):
    text = getattr(mg.methods, name.replace("-", "_")).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert doctest.DocTestRunner().run(example) == (0, 6)


def test_each_figure_stands_once_with_its_command():
    shown = Counter()
    for page in PAGES[2:]:
        text = page.read_text("utf-8")
        for name in re.findall(r"!\[.*\]\(.*/(\w+)\.png\)", text):
            shown[name] += 1
            scripts = re.findall(r"python -m experiments[ .](?:examples\.)?(\w+)", text)
            assert any(map(name.startswith, scripts)), f"{page.name} has no command for {name}"
    shown.update(re.findall(r'<img src="figures/(\w+)\.png"', PAGES[0].read_text("utf-8")))
    drawn = [*ROOT.glob("figures/*.png"), *ROOT.glob("docs/figures/*.png")]
    assert shown == Counter(path.stem for path in drawn)


@pages_with("toml")
def test_configurations_are_valid(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "sweep.toml").write_text(block)
        assert read_config(tmp_path / "sweep.toml").methods


def test_commands_use_flags_that_exist():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"\bmgadsgd ([a-z].*)", text)
    assert lines
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        known = {flag for option in mgadsgd.commands[name].params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= known | {"--help"}, line


def test_links_lead_somewhere():
    for page in PAGES:
        for path, heading in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    sections = dict(re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", reference, re.S | re.M))
    for name in mg.__all__:
        part = getattr(mg, name)
        section, names = (f"mg.{name}", part.__all__) if inspect.ismodule(part) else ("mg", [name])
        assert set(names) <= set(re.findall(r"`(\w+)", sections[section])), section
