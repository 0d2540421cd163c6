"""The manual hangs together. tests/installed runs its examples."""

import re

import mrsistream
from tests.manual.pages import FENCE, PAGES, ROOT, blocks


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(PAGES[0])} == set()


def test_pages_that_the_source_names_exist():
    files = [*ROOT.glob("mrsistream/**/*.py"), *ROOT.glob("*/*.toml")]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_no_command_stands_outside_the_blocks_that_are_run():
    indented = [line for page in PAGES for line in prose(page).splitlines() if line.startswith("    ")]
    fenced = [block.text for page in PAGES for block in blocks(page) if block.language != "sh"]
    assert re.findall(r"^ *mrsistream .*", "\n".join(indented + fenced), re.MULTILINE) == []


def test_examples_import_only_public_names():
    code = "\n".join(block.text for page in PAGES for block in blocks(page) if block.language == "python")
    imported = {
        name for names in re.findall(r"from mrsistream import (.+)", code) for name in names.split(", ")
    }
    assert "from mrsistream." not in code
    assert set() < imported <= set(mrsistream.__all__)
