"""The manual's strategy and instrument, installed as another package would be."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from halflie.files.rigfile import preset_text

MANUAL = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
# An instrument as the first release's manual had it, and a strategy with every kind of option.
OTHERS = """
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from .outward import Outward
from .stage import PiezoStage


class OldStage(PiezoStage):
    can_darken = False

    def run(self, block, cancel):
        Path("shutter-opened").touch()
        return super().run(block, cancel)


def varied(
    rig,
    *,
    seed: int = 1,
    q: Annotated[float, Field(gt=0, description="Not the paper's")] = 0.5,
    careful=True,
    turn: Literal["left", "right"] = "right",
    label: str = "none",
    centre_um: Sequence[float] | None = None,
    extras: dict | None = None,
):
    strategy = Outward(rig)
    given = dict(seed=seed, q=q, careful=careful, turn=turn, label=label, centre_um=centre_um)
    strategy.choices = {"given": given | {"extras": extras}}
    return strategy
"""
SMALL = ("--rig", "confocal", "--region", "0,0,4,4", "--emitter", "1.2,3.1", "--seed", 1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder that holds what installing the package leaves."""
    folder = tmp_path_factory.mktemp("site")
    (package := folder / "my_lab").mkdir()
    outward, stage, _ = re.findall(r"^```python\n(.*?)^```", MANUAL, re.M | re.S)
    sources = {"__init__": "", "outward": outward, "stage": stage, "others": OTHERS}
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source, encoding="utf-8")
    groups = tomllib.loads(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])["project"][
        "entry-points"
    ]
    groups["halflie.instruments"]["old-stage"] = "my_lab.others:OldStage"
    groups["halflie.strategies"] |= {"varied": "my_lab.others:varied", "broken": "my_lab.gone:it"}
    lines = [
        line
        for group, names in groups.items()
        for line in (f"[{group}]", *map(" = ".join, names.items()))
    ]
    (info := folder / "my_lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("\n".join(lines))
    return folder


@pytest.fixture
def python(site, tmp_path):
    def run(*words, status=0):
        path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
        command = [sys.executable, *map(str, words)]
        ran = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        assert ran.returncode == status, ran.stderr
        return ran.stderr if status else ran.stdout

    return run


@pytest.fixture
def answer(python):
    return lambda *words: json.loads(python("-m", "halflie", *words, "--json"))


def rig_file(folder, instrument):
    text = preset_text("confocal").replace('"simulator"', f'"{instrument}"').replace("50.0", "5.0")
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return folder / "rig.toml"


def test_the_strategy_and_its_option_are_on_the_command_line(python, answer):
    assert re.search(
        r"--photons NUMBER\s+outward: Expected of a peak", python("-m", "halflie", "search", "-h")
    )
    found = answer("search", *SMALL, "--strategy", "outward", "--photons", 40)
    assert found["position"] == pytest.approx([1.2, 3.1], abs=0.05)
    refusal = python(
        "-m", "halflie", "search", *SMALL, "--strategy", "outward", "--photons", 2, status=2
    )
    assert "photons is 2, but must be at least 5" in refusal


def test_every_kind_of_option_has_a_flag(answer):
    flags = ("--q", ".25", "--no-careful", "--turn", "left", "--label", 7, "--centre-um", "1,2")
    found = answer(
        "search",
        *SMALL,
        "--strategy",
        "varied",
        *flags,
        "--extras",
        '{"a": 1}',
        "--option",
        "seed=9",
    )
    assert found["seed"] == 1
    assert list(found["given"].values()) == [9, 0.25, False, "left", "7", [1, 2], {"a": 1}]


def test_it_is_in_studies_and_the_advice(answer):
    study = answer(
        "simulate", *SMALL, "--strategy", "outward", "--sweep", "photons=20,200", "--trials", 3
    )
    few, many = study["rows"]
    assert (few["wrong"], many["wrong"], many["not_found"]) == (0, 0, 0)
    assert many["mean_time_s"] > few["mean_time_s"]
    assert "outward" in [row["strategy"] for row in answer("plan", *SMALL, "--trials", 0)["rows"]]


def test_one_that_cannot_be_loaded_says_why_only_when_it_is_named(python):
    assert "my_lab.gone" in python("-m", "halflie", "search", "--strategy", "broken", status=2)


IN_THE_WINDOW = """
import json
from halflie_gui.shell.qt_start import application
app = application()
from halflie_gui.shell.main_window import MainWindow

def opened():
    window = MainWindow()
    window.show()
    return window, window.search.setup

window, setup = opened()
setup.choose_rig("confocal")
setup.set_strategy("varied")
typed = {"varied_seed": "9", "varied_q": "0.25", "label": "7", "centre_um": "1, 2"}
for name, text in typed.items():
    setup.fields[name].enter(text)
setup.fields["careful"].click()
setup.fields["turn"].setCurrentIndex(0)
varied = setup.plan().options
window.close()
window, setup = opened()
assert setup.plan().options == varied
setup.set_strategy("outward")
for name, text in {"photons": "40", "region": "0, 0 to 4, 4", "positions": "1.2, 3.1"}.items():
    assert setup.fields[name].isVisibleTo(setup.fields[name].parentWidget())
    setup.fields[name].enter(text)
assert not setup.fields["label"].isVisibleTo(setup.fields["label"].parentWidget())
setup.fields["speed"].set_value(0)
window.commands.start.trigger()
while window.runs.running:
    app.processEvents()
run, studies = window.runs.show, window.simulation.workspace.settings
studies.rig.textActivated.emit("confocal")
offered = [studies.strategies.rows[0].choice.findText("outward")]
offered.append(studies.sweep.setting.findData("photons"))
title = setup.fields["strategy"].currentText()
print(json.dumps([varied, title, run.plan.options, run.result.position.tolist(), offered]))
window.close()
"""


def test_it_is_in_the_window_with_its_options(python):
    varied, title, options, position, offered = json.loads(python("-c", IN_THE_WINDOW))
    assert list(varied.values()) == [9, 0.25, False, "left", "7", [1, 2]]
    assert (title, options) == ("Outward scan", {"photons": 40})
    assert position == pytest.approx([1.2, 3.1], abs=0.05)
    assert min(offered) >= 0


def test_the_instrument_is_live_and_logged(answer, tmp_path):
    found = answer(
        "search", "--rig", rig_file(tmp_path, "stage"), "--strategy", "outward", "--seed", 1
    )
    assert found["position"] == pytest.approx([2, 3], abs=0.05)
    assert found["mode"] == "live"
    assert Path(found["log"]).exists()


def test_a_dark_check_counts_in_the_dark_on_an_instrument_that_can(answer, tmp_path):
    report = answer("check", "--rig", rig_file(tmp_path, "stage"), "--dark", "--seed", 1)
    (dark,) = (each for each in report["figures"] if each["key"] == "counts.dark_cps")
    assert dark["value"] == pytest.approx(100, abs=4.5 * (100 / 0.5) ** 0.5)


def test_a_dark_check_never_runs_an_instrument_that_cannot(answer, tmp_path):
    rig = rig_file(tmp_path, "old-stage")
    report = answer("check", "--rig", rig, "--dark")
    assert "cannot count with the light off" in report["findings"][-1]["text"]
    assert not (tmp_path / "shutter-opened").exists()
    keys = [each["key"] for each in answer("check", "--rig", rig)["figures"]]
    assert keys == ["timing.block_s", "counts.background_cps"]
    assert (tmp_path / "shutter-opened").exists()
