"""A name means one thing across the project, and no two modules import each other."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in ("wind", "flows", "tasks")
    for path in (ROOT / package).rglob("*.py")
}
DURATIONS = {"SECOND", "MINUTE", "HOUR", "DAY", "WEEK", "YEAR"}


def extends_its_namesake(definition):
    """As the public `Forecaster` extends the engine's."""
    return any(ast.unparse(base).endswith(definition.name) for base in definition.bases)


def imports(tree):
    """Every module that is imported, also inside functions and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_each_class_name_has_one_meaning():
    places = defaultdict(list)
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and not extends_its_namesake(node):
                places[node.name].append(module)
    assert "Site" in places
    assert {name: modules for name, modules in places.items() if len(modules) > 1} == {}


def test_a_duration_that_is_a_plain_number_names_its_unit():
    unclear = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in MODULES.items()
        for node in tree.body
        if isinstance(node, ast.Assign)
        and DURATIONS & {name.id for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name)}
        and not (isinstance(node.value, ast.Call) and ast.unparse(node.value.func).lower().endswith("timedelta"))
    ]
    assert unclear == []


def test_no_two_modules_import_each_other():
    imported = {module: set(imports(tree)) for module, tree in MODULES.items()}
    assert "wind.lake.lake" in imported["wind.lake"]
    pairs = [(one, other) for one in imported for other in imported[one] & imported.keys() if one < other]
    assert [(one, other) for one, other in pairs if one in imported[other]] == []
