"""The manual stays true: its reference is current, its links hold and its code runs."""

import re

import pytest

from docs import make_reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.render(), "make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manuals_case_and_program_run(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "case.toml").write_text(block("case-file.md", "toml"))
    (tmp_path / "design.toml").write_text(block("results.md", "toml"))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(block("results.md", "python"), names)
    assert names["plan"].design == {"backup": {"size_kw": 100}}
    oversized = names["stochmg"].evaluate("site", "design.toml")
    assert oversized.npc == pytest.approx(names["plan"].npc + 50 * 800)
