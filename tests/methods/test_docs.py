"""The page of methods says what the methods say of themselves."""

import re
from pathlib import Path

import mgadsgd_jax as mg
from tests.methods.table import every_method

PAGE = Path(__file__).parents[2] / "docs" / "methods.md"
SAID_ONCE = r"(, which with noise|; with noise it) falls as 2/\(μk\)|; B = 1$"


def table_row(name):
    method = mg.methods.get(name).definition
    needs = "" if method.needs.endswith("symmetric, doubly stochastic W") else method.needs
    needs = needs.removeprefix("nothing beyond ")
    source = f"[{method.source}]({method.links[0]})" if method.links else method.source
    defaults = re.sub(SAID_ONCE, "", method.defaults)
    cells = [f"`{name}` ({method.title})", source, needs, method.cost, defaults]
    return f"| {' | '.join(cells)} |"


@every_method
def test_the_page_has_each_method_as_it_is_defined(name):
    definition, row = mg.methods.get(name).definition, table_row(name)
    assert definition.source and definition.cost and definition.defaults
    assert row in PAGE.read_text(encoding="utf-8").splitlines(), f"the row should be:\n{row}"


@every_method
def test_the_page_says_once_how_far_each_is_checked(name):
    table = PAGE.read_text(encoding="utf-8").partition("| Method | Evidence |")[2]
    rows = re.findall(r"^\|(.*?)\| (?:Paper|Authors|Others|Memory) \|", table, re.M)
    published = bool(mg.methods.get(name).definition.papers)
    assert sum(f"`{name}`" in row for row in rows) == published
