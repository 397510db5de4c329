import json
import subprocess
import sys

import pytest

from halflie.log import open_log


def answer(run_cli, *flags):
    ran = run_cli(*flags, "--json")
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def test_a_search_prints_the_published_keys(run_cli):
    found = answer(run_cli, "search", "--q", 3, "--dims", 2, "--emitter", "0.25,1", "--seed", 1)
    assert (found["found"], found["outcome"], found["q"]) == (True, "found", 3)
    assert found["lo"][0] <= 0.25 <= found["hi"][0]
    assert found["position"] == pytest.approx([0.25, 1], abs=1e-3)
    assert found["time_s"] == pytest.approx(found["queries"] * 1e-3)


def test_a_seed_repeats_a_search(run_cli):
    first = answer(run_cli, "search")
    assert answer(run_cli, "search", "--seed", first["seed"]) == first


def test_finding_nothing_is_no_failure(run_cli):
    empty = answer(run_cli, "search", "--emitters", 0)
    assert (empty["found"], empty["outcome"], empty["position"]) == (False, "nothing there", None)


def test_a_region_holds_the_search(run_cli):
    flags = ("--rig", "confocal", "--emitter", "12,31", "--emitter", "40,5", "--seed", 1)
    found = answer(run_cli, "search", *flags, "--region", "15,35,10,30")
    assert found["position"] == pytest.approx([12, 31], abs=0.15)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--alpha 1", "alpha is 1, but must be at least 0 and below 1"),
        ("--alpha nan", "alpha is nan"),
        ("--alpha half", "half"),
        ("--q 1", "q is 1"),
        ("--q x", "q is 'x'"),
        ("--dims 4", "dims is 4"),
        ("--precision 0", "precision is 0"),
        ("--precision 1e-16", "at least 1e-15"),
        ("--seed -1", "seed is -1"),
        ("--emitter 1.5", "(1.5), but must lie in the field, [0, 1]"),
        ("--emitter 0.5,0.5", "--emitter"),
        ("--emitter here", "'here'"),
        ("--signal 5", "--signal needs an optical rig"),
        ("--drift 1,2", "drift"),
        ("--strategy fast", "'fast'"),
        ("--colour red", "--colour"),
        ("--rig nowhere.toml", "nowhere.toml"),
        ("--rig confocal --alpha 0.5", "--alpha"),
        ("--rig confocal --emitter 60,1", "[0, 50] by [0, 50] µm"),
        ("--rig confocal --region 1,1,1,1", "region"),
        ("--rig confocal --specimen nowhere.csv", "nowhere.csv"),
        ("--rig confocal --max-dose 0", "dose"),
        ("--rig ni-template --emitter 1,1", "live hardware"),
    ],
)
def test_bad_input_gets_one_line_that_names_it(run_cli, flags, named):
    ran = run_cli("search", *flags.split())
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert named in ran.err


def test_a_log_is_never_overwritten_unasked(run_cli, tmp_path):
    log = tmp_path / "first.halflie"
    first = answer(run_cli, "search", "--log", log)
    assert run_cli("search", "--log", log).status == 2
    with open_log(log) as kept:
        assert kept.plan.seed == first["seed"]
    assert run_cli("search", "--log", log, "--overwrite").status == 0


def test_a_rerun_repeats_a_log_and_a_finished_search_is_not_resumed(run_cli, tmp_path):
    first = answer(run_cli, "search", "--log", tmp_path / "first.halflie")
    again = answer(run_cli, "resume", first["log"], "--rerun")
    assert again | {"log": None} == first | {"log": None}
    assert "--rerun" in run_cli("resume", first["log"]).err


def test_the_library_and_every_command_load_without_qt():
    program = (
        "import sys, halflie, halflie.cli\n"
        "[getattr(halflie, name) for name in halflie.__all__]\n"
        "assert halflie.cli.main(['--help']) == halflie.cli.main(['search']) == 0\n"
        "assert not {'PySide6', 'pyqtgraph'} & set(sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_making_every_strategys_flags_does_not_wait_for_scipy():
    program = (
        "import sys, halflie.cli; halflie.cli.main(['search']); assert 'scipy' not in sys.modules"
    )
    ran = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
