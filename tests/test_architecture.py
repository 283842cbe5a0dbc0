"""The package keeps its shape: imports point one way, and the public names are the listed ones."""

import ast
import importlib
from pathlib import Path

import pytest

import sklearn_seq

ROOT = Path(sklearn_seq.__file__).parent
FAMILIES = {"apfa", "markov", "hidden", "graphical"}
MAY_IMPORT = {
    "_core": set(),
    "exceptions": set(),
    "apfa": {"_core"},
    "markov": {"_core"},
    "hidden": {"_core", "markov"},
    "graphical": {"_core"},
    "datasets": {"_core"},
    **{package: {"_core"} | FAMILIES for package in ("meta", "metrics", "plotting")},
    "io": {"_core", "__version__", "meta"} | FAMILIES,
    "compare": {"_core", "__version__", "datasets", "io", "meta", "metrics", "plotting"} | FAMILIES,
}
MODULES = sorted(
    path.relative_to(ROOT)
    for path in ROOT.rglob("*.py")
    if path not in (ROOT / "__init__.py", ROOT / "__main__.py")
)


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way_and_use_only_the_public_scikit_learn():
    violations = []
    for module in MODULES:
        package = Path(module.parts[0]).stem
        for name in imported_names((ROOT / module).read_text("utf-8")):
            top, *rest = name.split(".")
            if top == "sklearn_seq" and rest[0] not in MAY_IMPORT[package] | {
                package,
                "exceptions",
            }:
                violations.append(f"{module}: {name}")
            # _safe_indexing is in scikit-learn's API reference, despite its name.
            if top == "sklearn" and any(p[0] == "_" and p != "_safe_indexing" for p in rest):
                violations.append(f"{module}: {name}")
    assert len(MODULES) > 50 and violations == []


def test_only_the_packages_and_metrics_are_public_modules():
    public = [str(m) for m in MODULES if not any(part.startswith("_") for part in m.parts)]
    assert public == ["exceptions.py", "metrics.py"]


@pytest.mark.parametrize("package", ["", *(f".{name}" for name in MAY_IMPORT if name != "_core")])
def test_public_names_exist_and_are_documented(package):
    module = importlib.import_module(f"sklearn_seq{package}")
    assert module.__all__
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
