"""The manual's links lead somewhere, and its flags are the program's."""

import re

import pytest
import typer

from modewatch.cli.main import build_app
from tests.support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAM = typer.main.get_command(build_app())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each relative link, as the file and the anchor that it names."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def flags_of(command):
    return flags_in(" ".join(flag for parameter in command.params for flag in parameter.opts))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_resolves(page):
    broken = [
        (target.name, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_every_page_is_linked_from_another():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert set(PAGES[1:]) - linked == set()


def test_every_page_is_in_the_navigation_of_the_site():
    listed = re.findall(r"\S+\.md$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(PAGES[1:]) - {ROOT / "docs" / name for name in listed} == set()


def test_every_flag_is_named_on_some_page():
    named = flags_in("\n".join(page.read_text(encoding="utf-8") for page in PAGES))
    offered = flags_of(PROGRAM).union(*map(flags_of, PROGRAM.commands.values()))
    assert {"--version", "--broker", "--timezone"} <= offered
    assert offered - named == set()


def test_every_flag_in_an_example_is_one_that_its_command_takes():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    examples = re.findall(rf"\bmodewatch ({'|'.join(PROGRAM.commands)}) ([^`|#\n]*)", manual)
    assert examples
    assert [
        (name, rest) for name, rest in examples if flags_in(rest) - flags_of(PROGRAM.commands[name])
    ] == []
