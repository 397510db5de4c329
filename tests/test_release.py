"""What was written against the first release keeps working."""

import inspect
import pkgutil
import re
import subprocess
import sys

import pytest
from support_core import FIXTURES

from halflie.strategies import option_names

LINES = (FIXTURES / "v1" / "interface.txt").read_text(encoding="utf-8").splitlines()
EXAMPLES = sorted((FIXTURES / "v1" / "examples").glob("*.txt"))


def lines_of(mark):
    return [line[2:].split() for line in LINES if line.startswith(mark)]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_of_its_manual_run_unchanged(example, tmp_path):
    ran = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()


def breaks_in(line):
    """How a released name, such as `halflie:Box.of(lo, hi=)`, no longer takes what it took."""
    name, _, listed = line.rstrip(")").partition("(")
    try:
        found = pkgutil.resolve_name(name)
    except AttributeError:
        yield f"{name} is gone"
        return
    if not listed:
        return
    now = inspect.signature(found).parameters
    words = listed.split(", ")
    positional = words[: next((at for at, word in enumerate(words) if word[0] == "*"), None)]
    for place, word in enumerate(positional):
        if list(now)[place : place + 1] != [word.rstrip("=")]:
            yield f"{name} has moved {word}"
    was = {word.strip("*="): word for word in words if word != "*"}
    yield from (f"{name} has lost {each}" for each in was.keys() - now.keys())
    for each in now.values():
        needed = each.default is each.empty and each.kind not in (
            each.VAR_KEYWORD,
            each.VAR_POSITIONAL,
        )
        if needed and was.get(each.name, "=").endswith("="):
            yield f"{name} now needs {each.name}"


def test_its_public_names_take_the_same_arguments():
    names = [line for line in LINES if line.startswith("halflie")]
    assert len(names) > 300
    assert [problem for line in names for problem in breaks_in(line)] == []


def test_that_check_sees_each_kind_of_break():
    broken = [
        "halflie:Gone",
        "halflie:Box.of(hi, lo)",
        "halflie:Box.of(lo, hi=)",
        "halflie:Budget(*, x=)",
    ]
    assert all(list(breaks_in(line)) for line in broken)


@pytest.mark.parametrize("words", lines_of("$"), ids=lambda words: words[0])
def test_its_commands_keep_their_flags(run_cli, words):
    assert set(words[1:]) <= set(re.findall(r"--[\w-]+", run_cli(words[0], "--help").out))


@pytest.mark.parametrize("words", lines_of(">"), ids=lambda words: words[0])
def test_its_strategies_keep_their_options(words):
    assert set(words[1:]) <= set(option_names(words[0]))
