"""What the layers' contract in pyproject.toml cannot say."""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import halflie

ROOT = Path(__file__).parents[1]


def test_few_modules_stand_loose():
    for package in ("halflie", "halflie_gui"):
        assert len([*(ROOT / package).glob("*.py"), *(ROOT / package).glob("*.pyi")]) <= 8


def test_the_tests_mirror_the_source():
    folders = {
        path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")
    }
    assert len(folders) > 20
    assert [each for each in folders if not (ROOT / each / "__init__.py").exists()] == []


def test_only_the_loop_runs_an_instrument():
    sources = [
        path
        for top in ("halflie", "halflie_gui", "instruments")
        for path in (ROOT / top).rglob("*.py")
    ]
    callers = [path.name for path in sources if "instrument.run(" in path.read_text("utf-8")]
    assert callers == ["loop.py"]


def undocumented(module):
    """Its public classes, functions and methods that neither have a docstring nor override one."""

    def public(parent):
        kinds = ast.FunctionDef | ast.ClassDef
        return [each for each in parent.body if isinstance(each, kinds) and each.name[0] != "_"]

    for node in public(ast.parse(inspect.getsource(module))):
        if not ast.get_docstring(node):
            yield f"{module.__name__}.{node.name}"
        if isinstance(node, ast.ClassDef):
            bases = getattr(module, node.name).__mro__[1:]
            for method in public(node):
                if not (ast.get_docstring(method) or any(hasattr(b, method.name) for b in bases)):
                    yield f"{module.__name__}.{node.name}.{method.name}"


def test_every_public_function_of_the_library_is_documented():
    names = [each.name for each in pkgutil.walk_packages(halflie.__path__, "halflie.")]
    modules = [import_module(name) for name in names if "._" not in name]
    assert len(modules) > 100
    assert [name for module in modules for name in undocumented(module)] == []
