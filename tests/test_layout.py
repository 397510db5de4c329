"""What the layers' contract in pyproject.toml cannot say."""

from pathlib import Path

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
