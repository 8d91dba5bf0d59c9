"""The manual's links lead somewhere, and no page or picture is left without one."""

import re
from pathlib import Path

import pytest

from uwb_pose.models import parameters

ROOT = Path(__file__).resolve().parents[1]
README, DOCS = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links(page):
    """The file and the anchor of each relative link."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *DOCS], ids=lambda page: page.name)
def test_every_link_has_its_file_and_its_heading(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert set(DOCS) <= {file for file, _ in links(README)}


def test_every_picture_is_shown():
    linked = {file for page in [README, *DOCS] for file, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= linked


def test_the_table_of_the_model_has_its_values():
    rows = re.findall(r"^\| (`[A-Z].*?) \| (.*?) \|", prose(ROOT / "docs/method.md"), re.M)
    assert rows
    for names, values in rows:
        stated = [getattr(parameters, name) for name in re.findall(r"\w+", names)]
        assert stated == list(map(float, values.split(",")))
