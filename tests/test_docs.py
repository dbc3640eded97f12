"""The manual's code and the examples run, and the manual's links lead somewhere.

The ```python blocks of a page share a namespace, and run in an empty folder that holds a copy
of examples/. ``<!-- needs: module -->`` on the line before a block names optional packages.
"""

import importlib.util
import re
import runpy
import shutil
import sys
import types

import pytest

from support import ROOT, needs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- needs: ([^\n]*?) -->\n)?^```python\n(.*?)^```", re.M | re.S)
FENCED = re.compile(r"^```.*?^```", re.M | re.S)


def text_of(path):
    return path.read_text(encoding="utf-8")


def by_name(paths):
    return pytest.mark.parametrize("path", [pytest.param(path, id=path.name) for path in paths])


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@by_name(page for page in PAGES if BLOCK.search(text_of(page)))
def test_code_in_the_manual_runs(path, scratch, monkeypatch):
    text, page, missing = text_of(path), types.ModuleType("manual"), []
    monkeypatch.setitem(sys.modules, page.__name__, page)
    for block in BLOCK.finditer(text):
        wanted = re.findall(r"[\w.]+", block[1] or "")
        if absent := [module for module in wanted if not importlib.util.find_spec(module)]:
            missing += absent
            continue
        # The padding makes a traceback name the line of the page.
        padding = "\n" * text.count("\n", 0, block.start(2))
        exec(compile(padding + block[2], path, "exec"), vars(page))
    for module in missing:
        needs(module)


@by_name(sorted((ROOT / "examples").glob("*.py")))
def test_example_runs(path, scratch, monkeypatch, capsys):
    for module in re.findall(r"^(?:import|from) (\w+)", text_of(path), re.M):
        needs(module)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text_of(page)), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text_of(page)))
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose) if ":" not in link]


@by_name(PAGES)
def test_links_resolve(path):
    for link in links(path):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in links(PAGES[0])}
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= listed
