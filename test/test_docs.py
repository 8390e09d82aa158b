import re
import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest

import prbi_ros

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_parameter_page_is_current():
    page = runpy.run_path(str(ROOT / "scripts/parameters.py"))["page"]()
    assert (ROOT / "docs/parameters.md").read_text() == page, "see scripts/parameters.py"


def test_the_api_examples_run(capsys):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    for example in examples:
        exec(example, {})
    assert "verified" in capsys.readouterr().out


def test_the_ros_package_and_the_python_package_have_one_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == prbi_ros.__version__
