"""The docs say what the code declares, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from gnss_att_tools.commands.parameters import tables

ROOT = Path(__file__).resolve().parents[3]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("src/*/README.md"))]


def test_the_page_of_parameters_is_what_the_command_prints():
    assert tables() in (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert "| `max_tilt_deg` | `180.0` | 0 to 180 deg |" in tables()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
