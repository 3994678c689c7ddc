"""Links in the manual, and the pages that the source names, lead somewhere."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ("bench", "deploy", "device", "dsp", "examples", "hal", "systemd", "wavefive", "workstation")


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"(?m)^#+ +(.*?) *$", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(target, link):
    anchor = link.partition("#")[2]
    return target.exists() and (not anchor or anchor in anchors(target))


def broken_links(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    return [link for link in links if not leads_somewhere(page.parent / (link.split("#")[0] or page), link)]


def test_a_missing_page_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# Slots, `d`\n[1](#slots-d) [2](a.md#slots) [3](b.md) [4](https://example.org) [5](a.md)"
    )
    assert broken_links(page) == ["a.md#slots", "b.md"]


def test_links_in_the_manual():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    assert {page.name: broken for page in pages if (broken := broken_links(page))} == {}


def test_pages_named_in_the_source():
    named = {
        (str(file.relative_to(ROOT)), link.decode())
        for folder in SOURCES
        for file in (ROOT / folder).rglob("*")
        if file.is_file() and not {"__pycache__", "out"} & set(file.relative_to(ROOT).parts)
        for link in re.findall(rb"\bdocs/[\w-]+\.md(?:#[\w-]+)?", file.read_bytes())
    }
    assert named
    assert [
        (file, link) for file, link in named if not leads_somewhere(ROOT / link.split("#")[0], link)
    ] == []
