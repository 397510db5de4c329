import json
import math
import signal
import sys

import pytest

from halflie import theory
from halflie.cli import simulate as command
from halflie.studies import Study, load_study


@pytest.fixture
def simulate(run_cli):
    def run(*arguments):
        status, out, err = run_cli("simulate", "--json", *arguments)
        assert status == 0, err
        return json.loads(out)

    return run


def test_it_prints_the_designs_figures_of_trisection(simulate):
    flags = ("--q", 3, "--alpha", 0.99, "--precision", 1e-10, "--trials", "2e5", "--seed", 1)
    figures, exact = simulate(*flags), theory.QueryDistribution(3, 0.99, 1e-10)
    error = exact.std / math.sqrt(200_000)
    assert (figures["trials"], figures["wrong"], figures["complete"]) == (200_000, 0, True)
    assert figures["mean"] == pytest.approx(exact.mean, abs=4 * error)
    assert figures["median"] == pytest.approx(exact.median, abs=4 * 1.26 * error)
    assert figures["std"] == pytest.approx(exact.std, abs=4 * error)
    assert figures["mode"] == pytest.approx(exact.mode, abs=exact.std / 10)
    assert figures["mean_time_s"] == pytest.approx(figures["mean"] * 1e-3)
    assert figures["exact_mean"] == exact.mean
    assert simulate(*flags, "--threads", 1) == figures


def test_a_fixed_emitter_with_no_loss_always_takes_the_same_queries(simulate):
    figures = simulate("--q", 2, "--alpha", 0, "--precision", 0.125, "--emitter", 0.99)
    assert [figures[key] for key in ("trials", "mean", "std", "exact_mean")] == [10**6, 6, 0, None]


def test_an_optical_rig_reports_time_and_dose(run_cli, simulate):
    flags = ("--rig", "shaped", "--region", "0,0,8,8", "--strategy", "planned", "--trials", 3)
    figures = simulate(*flags, "--seed", 1)
    assert figures["mean_time_s"] > figures["mean_dose_s"] > 0
    assert figures["floor"] is None
    assert "Mean dose" in run_cli("simulate", *flags).out


def test_all_looks_for_every_emitter_of_the_region(simulate):
    flags = ("--rig", "confocal", "--region", "0,0,4,4", "--all", "--trials", 1, "--seed", 1)
    figures = simulate(*flags, "--emitter", "1,1", "--emitter", "3,3", "--emitter", "30,30")
    assert (figures["strategy"], figures["wrong"], figures["not_found"]) == ("survey", 0, 0)


def test_the_text_says_what_auto_chose(run_cli):
    out = run_cli("simulate", "--trials", 10, "--seed", 5).out
    assert "seed 5" in out
    assert "Strategy      auto: " in out


def test_a_sweep_of_several_strategies_is_a_table(run_cli, simulate):
    flags = ("--strategy", "planned", "--compare", "raster stop_early", "--trials", 100)
    rows = simulate(*flags, "--sweep", "precision=1e-2:1e-4:3")["rows"]
    assert [row["precision"] for row in rows] == [1e-2, 1e-2, 1e-3, 1e-3, 1e-4, 1e-4]
    assert [row["strategy"] for row in rows[:2]] == ["planned", "raster stop_early"]
    lines = run_cli("simulate", *flags, "--sweep", "alpha=0,0.5").out.splitlines()
    assert len(lines) == 6
    assert len({len(line) for line in lines[1:]}) == 1


def test_ctrl_c_keeps_the_results_and_open_goes_on(simulate, tmp_path, monkeypatch):
    saved, table, run = tmp_path / "a.halflie-study", tmp_path / "a.csv", Study.run

    def interrupted(study, **options):
        return run(study, **options | {"progress": lambda _: signal.raise_signal(signal.SIGINT)})

    flags = ("--trials", 500_000, "--seed", 1, "--threads", 1)
    with monkeypatch.context() as patch:
        patch.setattr(Study, "run", interrupted)
        stopped = simulate(*flags, "--save", saved, "--export", table)
    assert not stopped["complete"]
    assert 0 < stopped["trials"] == load_study(saved).summaries[0].trials < 500_000
    assert str(stopped["mean"]) in table.read_text(encoding="utf-8")
    assert simulate("--open", saved, "--save", saved, "--overwrite") == simulate(*flags)
    assert load_study(saved).complete


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_goes_to_the_error_stream(run_cli, monkeypatch, terminal):
    monkeypatch.setattr(command, "_PROGRESS_LINE_S", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    _, out, err = run_cli("simulate", "--trials", 100_000, "--json")
    assert "100,000 of 100,000 searches, 0 s left" in err
    assert json.loads(out)["trials"] == 100_000


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (("--trials", 0), "number of trials is 0"),
        (("--trials", "many"), "--trials has 'many'"),
        (("--threads", 0), "number of workers is 0"),
        (("--alpha", 1), "alpha is 1"),
        (("--compare", "planed"), "did you mean 'planned'"),
        (("--sweep", "alpha"), "must be NAME=A,B,C"),
        (("--sweep", "alpha=0:1"), "FIRST:LAST:POINTS"),
        (("--sweep", "loss=0.5"), "Unknown setting 'loss'"),
        (("--open", "absent", "--q", 3), "takes its settings from the file"),
        (("--open", "absent"), "no file absent"),
        (("--trials", "1e12", "--export", "a.txt"), "end the name in .csv or .json"),
        (("--trials", "1e12", "--save", "taken"), "already exists"),
        (("--trials", "1e12", "--save", "absent/a"), "no folder"),
        (("--trials", "1e12", "--save", "a.json", "--export", "a.json"), "a file of its own"),
    ],
)
def test_bad_input_is_refused_before_any_work(run_cli, tmp_path, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    status, out, err = run_cli("simulate", *flags)
    assert (status, out) == (2, "")
    assert complaint in err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
