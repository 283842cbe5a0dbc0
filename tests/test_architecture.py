"""The package keeps its shape: imports point one way, and the public names are the listed ones."""

import ast
import importlib
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sklearn_seq
from sklearn_seq._base.forecast import ForecastingDensity
from sklearn_seq._base.late_entry import LateEntry
from sklearn_seq._base.partitioned import Partitioned
from sklearn_seq._base.protocol import Cluster, Member, Resampled

ROOT = Path(sklearn_seq.__file__).parent
FAMILIES = {"apfa", "markov", "logit", "hidden", "continuous", "graphical"}
SEQUENCES = {"_optimize", "_sequences", "_transitions"}
FOUNDATION = {"_utils", "_data", "_base", "_partitions"}
# Each package may import `exceptions` and what stands beside it here. Those after the foundation
# may import all of that too.
MAY_IMPORT = {
    "exceptions": set(),
    "_utils": set(),
    "_data": {"_utils"},
    "_partitions": {"_utils", "_data"},
    "_base": {"_utils", "_data", "_partitions", "_optimize"},
    "_optimize": set(),
    "_sequences": set(),
    "_transitions": {"_optimize", "_sequences"},
    "_regression": {"_sequences"},
    "apfa": {"_optimize", "_sequences"},
    "markov": SEQUENCES,
    "logit": {"_regression", "_sequences"},
    "hidden": SEQUENCES | {"_regression"},
    "continuous": {"_optimize", "_regression", "_sequences"},
    "graphical": {"_optimize"},
    "datasets": set(),
    "meta": {"_optimize", "_regression", "_sequences"},
    "metrics": {"apfa"},
    "inspection": {"_sequences"},
    "inference": {"meta"},
    "plotting": SEQUENCES | FAMILIES,
    "io": {"__version__"},
    "compare": {"__version__", "_sequences", "io", "meta", "metrics", "plotting"}
    | {"inference", "inspection"}
    | FAMILIES,
    "__main__": {"compare"},
}
GRAPHICAL_LAYERS = [
    *("_sets", "_chordal", "_limits", "_formula", "_structure"),
    *("_data", "_discrete", "_continuous", "_joint", "_selection"),
]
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


IMPORTS = [
    (module, name.split("."))
    for module in MODULES
    for name in imported_names((ROOT / module).read_text("utf-8"))
]
OWN_IMPORTS = [(module, name[1:]) for module, name in IMPORTS if name[0] == "sklearn_seq"]


def test_imports_point_one_way_and_no_family_imports_another():
    def is_allowed(module, name):
        package = Path(module.parts[0]).stem
        layer = Path(module.parts[1]).stem if package == "graphical" else None
        if package == name[0] == "graphical" and {layer, name[1]} <= set(GRAPHICAL_LAYERS):
            return GRAPHICAL_LAYERS.index(name[1]) <= GRAPHICAL_LAYERS.index(layer)
        if package == name[0] == "graphical" and layer in GRAPHICAL_LAYERS:
            return False  # The estimators stand above all layers.
        if module == Path("markov/__init__.py") and name == ["logit", "LogitChain"]:
            return True  # This path to the class was released.
        if module == Path("meta/_classifiers.py") and name == ["apfa", "APFADensity"]:
            return True  # APFAClassifier is made of it.
        foundation = set() if package in FOUNDATION else FOUNDATION
        return name[0] in MAY_IMPORT[package] | foundation | {package, "exceptions"}

    assert len(OWN_IMPORTS) > 500
    assert [(module, name) for module, name in OWN_IMPORTS if not is_allowed(module, name)] == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports within a function, or for type checking alone, count too."""

    def file_of(name):
        """The module that defines an imported name, or that is itself imported."""
        for parts in name, name[:-1]:
            for path in Path(*parts, "__init__.py"), Path(f"{Path(*parts)}.py"):
                if path in MODULES:
                    return path

    sorter = TopologicalSorter()
    for module, name in OWN_IMPORTS:
        sorter.add(module, file_of(name))
    assert len(list(sorter.static_order())) > len(MODULES) / 2  # A circle raises, and is named.


def test_a_package_is_used_through_its_init():
    def goes_inside(module, name):
        """Does the import pass through a package that the module is not part of?"""
        source = name[:-1]
        packages = [tuple(source[:depth]) for depth in range(1, len(source))]
        return name[0] not in FOUNDATION and any(module.parts[: len(p)] != p for p in packages)

    assert [(module, name) for module, name in OWN_IMPORTS if goes_inside(module, name)] == []


def private_definitions(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if ast.unparse(node.value) == "self":  # To patch a member defines nothing.
                yield node.attr
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def ways_past_the_protocol(source, allowed):
    """The private names that code reads on other objects than itself, and its looks inside any."""
    # By these, scikit-learn's own tools recognise splitters, searches, wrappers and densities.
    conventions = {"split", "cv", "estimator_", "estimators_", "score_samples", "n_features_in_"}
    conventions |= {"fit", "get_params", "predict_proba"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            is_private = node.attr == "__dict__" or re.match("_[a-z]", node.attr)
            is_own = ast.unparse(node.value) in ("self", "super()")
            if is_private and not is_own and node.attr not in allowed:
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            by_name = node.func.id in ("hasattr", "getattr", "setattr", "delattr")
            asks = by_name and isinstance(node.args[1], ast.Constant)
            if node.func.id == "vars" or (asks and node.args[1].value not in conventions):
                yield ast.unparse(node)


def test_wrappers_use_their_members_through_the_protocol():
    sources = {module: (ROOT / module).read_text("utf-8") for module in MODULES}
    del sources[Path("meta/_foreign.py")]  # It is the adapter, which asks what a stranger can do.
    wrappers = {module: sources.pop(module) for module in [*sources] if module.parts[0] == "meta"}
    own, elsewhere = (
        {name for source in part.values() for name in private_definitions(source)}
        for part in (wrappers, sources)
    )
    parts = Member, Resampled, Cluster, LateEntry, Partitioned, ForecastingDensity
    protocol = {name for part in parts for name in vars(part)} | {*Member.__annotations__}
    allowed = protocol | (own - elsewhere) | {"_replace"}  # The last is a named tuple's.
    found = {m: list(ways_past_the_protocol(source, allowed)) for m, source in wrappers.items()}
    assert {module: ways for module, ways in found.items() if ways} == {}

    # Resampling serves any estimator, so it may ask for public attributes by name.
    for module in (module for module in MODULES if module.parts[0] == "inference"):
        ways = ways_past_the_protocol(sources[module], allowed)
        assert [way for way in ways if re.search(r"[.']_[a-z]", way)] == []

    prying = "m._model.window, m._fit_rows(r, w), vars(m), hasattr(m, 'warm_start'), m._refit(r, w)"
    assert len(list(ways_past_the_protocol(prying, allowed))) == 4
    patching = "m._takes_numbers = True; m._new = 1; setattr(m, '_model', 1)"
    assert len(list(ways_past_the_protocol(patching, allowed))) == 3
    assert list(private_definitions(patching)) == []


def test_only_the_public_scikit_learn_is_used():
    def is_private(part):  # _safe_indexing is in scikit-learn's API reference, despite its name.
        return part[0] == "_" and part != "_safe_indexing"

    used = [name for _, name in IMPORTS if name[0] == "sklearn"]
    assert used and [name for name in used if any(map(is_private, name))] == []


def test_only_the_packages_and_two_modules_are_public():
    public = [str(m) for m in MODULES if not any(part.startswith("_") for part in m.parts)]
    assert public == ["exceptions.py", "metrics.py"]


@pytest.mark.parametrize("package", ["", *(f".{name}" for name in MAY_IMPORT if name[0] != "_")])
def test_public_names_exist_and_are_documented(package):
    module = importlib.import_module(f"sklearn_seq{package}")
    assert module.__all__
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
