"""The manual's links lead somewhere, and the README leads to each of its pages."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2].resolve()
README = ROOT / "README.md"
PAGES = {README, *ROOT.glob("docs/**/*.md")}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_each_link_leads_to_a_file_and_a_heading():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_each_page_is_within_two_links_of_the_readme():
    near = {target for target, _ in links(README)} & PAGES
    assert PAGES - near - {target for page in near for target, _ in links(page)} <= {README}
