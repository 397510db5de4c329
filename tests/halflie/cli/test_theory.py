import json
import subprocess
import sys

import pytest


def test_the_main_example(run_cli):
    ran = run_cli("theory", "--q", 3, "--alpha", 0.99, "--precision", 1e-10, "--json")
    figures = json.loads(ran.out)
    assert [figures[key] for key in ("mean", "median", "mode")] == [6279, 6180, 5981]
    assert figures["std"] == pytest.approx((21 * (9 * 9900 + 8 / 12)) ** 0.5)
    assert figures["floor"] == pytest.approx(6239.26, abs=0.01)


def test_the_text_names_every_best_q_and_the_quantiles_asked_for(run_cli):
    ran = run_cli("theory", "--alpha", 0.6, "--precision", 0.01, "--quantile", 0.9)
    assert "2 or 5" in ran.out
    assert "q = 2," in ran.out
    assert "90% by" in ran.out


@pytest.mark.parametrize(
    "flags",
    [
        ("--alpha", 0),
        ("--alpha", 1e-300),
        ("--alpha", 1 - 1e-16),
        ("--precision", 1 - 1e-16),
        ("--q", "1e10", "--precision", 1e-10),
        ("--q", "1e30", "--precision", 1e-90, "--dims", 3, "--alpha", 1 - 1e-16),
    ],
)
def test_extremes_stay_above_the_floor(run_cli, flags):
    figures = json.loads(run_cli("theory", *flags, "--json").out)
    assert figures["floor"] <= figures["mean"] * (1 + 1e-12)
    assert figures["mode"] <= figures["median"] <= figures["quantiles"]["0.99"]
    assert run_cli("theory", *flags).status == 0


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("q", 1),
        ("q", 2.5),
        ("q", "many"),
        ("alpha", 1),
        ("precision", 0),
        ("dims", 4),
        ("quantile", 1),
    ],
)
def test_bad_input_is_named(run_cli, flag, value):
    ran = run_cli("theory", f"--{flag}", value)
    assert (ran.status, ran.out) == (2, "")
    assert f"{flag} is" in ran.err


def test_it_loads_nothing_slow():
    script = "import sys; from halflie.cli import main; main(['theory']); print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"halflie.theory" in ran.stdout.split()
    assert not {b"scipy", b"matplotlib", b"PySide6", b"h5py"} & {*ran.stdout.split()}
