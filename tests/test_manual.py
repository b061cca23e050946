"""The manual's links lead somewhere, and its commands and configs are ones that the product takes."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from flows.cli.app import app
from wind.config import load_config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    for page in PAGES:
        yield from re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def prose(page):
    """A page without its code blocks, in which a comment looks like a heading."""
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """The file and the anchor of each link within the project."""
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / file if file else page), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_links_every_page():
    readme, *others = PAGES
    assert set(others) - {target for target, _ in links(readme)} == set()


def test_the_example_export_is_read_as_the_page_shows(tmp_path):
    page = (ROOT / "docs/input-files.md").read_text()
    export = tmp_path / "export.csv"
    export.write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    summary, table = re.findall(r"```text\n(.*?)```", page, re.DOTALL)[:2]

    assert summary in CliRunner().invoke(app, ["inspect", str(export)]).stdout
    assert CliRunner().invoke(app, ["inspect", str(export), "--timezone", "Europe/Paris", "--csv"]).stdout == table


def test_commands_name_only_options_that_exist():
    commands = get_command(app).commands
    lines = [line.partition("#")[0] for block in blocks("sh") for line in block.replace("\\\n", "").splitlines()]
    shown = [shlex.split(found[1]) for line in lines if (found := re.search(r"(?:^ *|[;&|] |=\S+ )wind (\w.*)", line))]
    assert len(shown) > 10
    for name, *words in shown:
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known, name


def test_configs_load(tmp_path):
    examples = list(blocks("toml"))
    assert examples
    for text in examples:
        (tmp_path / "wind.toml").write_text(text)
        load_config(tmp_path / "wind.toml").check()
