import re

import pytest

from tests.helpers import ROOT
from ucjax.cli.arguments import parser
from ucjax.io.tables.columns import DEMAND_COLUMNS, UNIT_COLUMNS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES[1:] if "```python" in page.read_text()])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert all("assert" in example for example in examples)
    exec("\n".join(examples), {})


def test_every_flag_and_column_is_documented(capsys):
    with pytest.raises(SystemExit):
        parser().parse_args(["solve", "--help"])
    flags = set(re.findall(r"--[a-z-]+[a-z]", capsys.readouterr().out)) - {"--help"}
    assert flags <= set(re.findall(r"--[a-z-]+", "".join(page.read_text() for page in PAGES)))
    numbered = {name for name in UNIT_COLUMNS if re.search(r"_(?:[2-9]|1\d)$", name)}
    assert {*UNIT_COLUMNS, *DEMAND_COLUMNS} - numbered <= set(
        re.findall(r"`(\w+)`", "".join(page.read_text() for page in PAGES))
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
