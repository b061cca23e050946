"""The manual's links lead somewhere, and its commands and configs are ones that the product takes."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from flows.cli.app import app
from wind.config import load_config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    for page in PAGES:
        yield from re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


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
