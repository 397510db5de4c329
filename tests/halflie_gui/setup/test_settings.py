"""The settings make the plan that they show, and are remembered."""

import json
import shutil

import pytest
from PySide6.QtCore import Qt
from support_core import FIXTURES
from support_hardware import rig_file

from halflie import Budget, InputError, Plan, Specimen, ideal_rig, load_rig
from halflie.core.block import Box
from halflie.files import paths
from halflie.scans import ScanSource
from halflie_gui.setup import SetupPanel
from halflie_gui.shell.preferences import Preferences
from halflie_gui.widgets.theme import colours

CONFOCAL = load_rig("confocal")
PART = CONFOCAL.within(Box.of([1, 2], [8, 9]))


@pytest.fixture
def panel(qtbot):
    made = SetupPanel({}, "confocal")
    qtbot.addWidget(made)
    return made


def enter(panel, **texts):
    for name, text in texts.items():
        panel.fields[name].enter(text)


def test_fields_with_prefixes_and_units_reach_the_plan(panel):
    from halflie.strategies.bayes import GENTLE_DOSE_WEIGHT

    panel.set_strategy("bayes")
    panel.fields["gentle"].click()
    enter(panel, precision="200 nm", signal_cps="50k", dose_s="3 ms", seed="7", near="4, 500 nm")
    enter(panel, emitters="3", blink_on_s="1", blink_off_s="20m", bleach_dose_s="2", drift="1n, 0")
    specimen = Specimen(
        emitters=3, blink_on_s=1, blink_off_s=0.02, bleach_dose_s=2, drift_um_per_s=(0.001, 0)
    )
    assert panel.plan() == Plan(
        CONFOCAL.replace(precision=0.2, signal_cps=5e4),
        "bayes",
        {"dose_weight": GENTLE_DOSE_WEIGHT, "prior": {"position": [4, 0.5], "sigma_um": 1}},
        Budget(dose_s=0.003),
        specimen,
        7,
    )
    panel.set_strategy("raster")
    assert panel.plan().options == {}


@pytest.mark.parametrize(
    "plan",
    [
        Plan(ideal_rig(0.5, 1e-7, 3), "qsection", {"q": 5}, Budget(queries=99), seed=2**62 + 1),
        Plan(ideal_rig(), "raster", {"dwell": 4, "verify": True}, specimen=Specimen.at((0.3,))),
        Plan(
            CONFOCAL, "bayes", {"dose_weight": 7, "prior": {"region": {"lo": [1, 2], "hi": [3, 4]}}}
        ),
        Plan(PART, "qsection", specimen=Specimen.at((3, 4), (40, 40))),
        Plan(PART, specimen=Specimen(emitters=(), scan=ScanSource(path="a.npy", pixel_um=0.1))),
        Plan(CONFOCAL.replace(block_s=0.01), "planned"),
    ],
)
def test_a_plan_from_a_log_or_a_study_comes_back_unchanged(panel, plan):
    panel.adopt(plan)
    assert panel.plan() == plan


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"precision": "fine"}, "Precision is 'fine'"),
        ({"precision": ""}, "Precision is ''"),
        ({"confidence": "1"}, "confidence is 1"),
        ({"positions": "60, 1"}, r"\(60, 1\), but must lie in the field"),
        ({"positions": "1, 1", "emitters": "2"}, "not both"),
        ({"region": "1, 1"}, "Region is '1, 1'"),
        ({"region": "1, 1 to 1, 5"}, "no width"),
        ({"region": "1, 1 to 5, nan"}, "Region is"),
        ({"blink_on_s": "1"}, "both"),
    ],
)
def test_a_bad_setting_is_named_before_the_run(qtbot, panel, texts, words):
    qtbot.waitUntil(lambda: panel.expected.text().startswith("Expected"), timeout=30_000)
    enter(panel, **texts)
    with pytest.raises(InputError, match=words) as refusal:
        panel.plan()
    qtbot.waitUntil(lambda: panel.expected.text() == str(refusal.value), timeout=30_000)


def test_start_takes_what_was_typed_without_enter_and_refuses_what_is_bad(user):
    field = user.fields["alpha"]
    field.setFocus()
    field.selectAll()
    user.qtbot.keyClicks(field, "1")
    user.press("start")
    assert user.errors() == ["alpha is 1, but must be at least 0 and below 1."]
    assert not paths.log_dir().exists()


def test_an_edited_rig_file_wins_over_remembered_settings(qtbot, tmp_path):
    remembered, source = {}, str(rig_file(tmp_path))
    qtbot.addWidget(panel := SetupPanel(remembered, "paper"))
    panel.choose_rig(source)
    enter(panel, signal_cps="7k", precision="0.5", region="15, 15 to 19, 19")
    rig_file(tmp_path, {"counts.signal_cps": 3e4, "field.hi_um": [10.0, 10.0]})
    qtbot.addWidget(panel := SetupPanel(json.loads(json.dumps(remembered)), source))
    rig = panel.plan().rig
    assert (rig.signal_cps, rig.precision, rig.field_hi) == (3e4, 0.5, (10, 10))


@pytest.mark.parametrize(
    "values", [{"precision": "x"}, {"region": 5}, {"scan": {"a": 1}}, {"near": [[]]}]
)
def test_damaged_settings_give_way_to_the_rigs_own(qtbot, values):
    remembered = {}
    qtbot.addWidget(SetupPanel(remembered, "confocal"))
    remembered["confocal"]["values"] |= values
    qtbot.addWidget(panel := SetupPanel(remembered, "confocal"))
    assert panel.plan().rig == CONFOCAL


def test_settings_docks_and_theme_are_remembered(user):
    user.choose_rig("shaped")
    user.set(signal_cps="42k")
    user.choose_rig("paper")
    user.set(q=7)
    user.window.commands.themes.actions()[2].trigger()
    user.page.addDockWidget(Qt.DockWidgetArea.TopDockWidgetArea, user.page.history_dock)
    user.reopen()
    assert colours().is_dark
    assert user.page.setup.plan().options == {"q": 7}
    assert user.page.dockWidgetArea(user.page.history_dock) == Qt.DockWidgetArea.TopDockWidgetArea
    assert not user.page.points_dock.isVisible()
    user.choose_rig("shaped")
    assert user.fields["signal_cps"].text() == "42 kcps"
    assert user.page.points_dock.isVisible()
    user.window.commands.default_view.trigger()
    assert user.page.dockWidgetArea(user.page.history_dock) != Qt.DockWidgetArea.TopDockWidgetArea


@pytest.fixture
def saved_file():
    paths.config_dir().mkdir()
    return paths.config_dir() / "window.json"


def test_settings_of_version_1_open(qtbot, saved_file):
    shutil.copy(FIXTURES / "v1" / "window.json", saved_file)
    kept = Preferences.load()
    assert (kept.theme, kept.show_truth, kept.complaint) == ("dark", True, "")
    qtbot.addWidget(panel := SetupPanel(kept.rigs, kept.rig))
    assert panel.plan() == Plan(ideal_rig(0.9, 1e-6, 2), "qsection", {"q": 4}, seed=11)


def test_newer_settings_are_refused_and_left_alone(saved_file):
    saved_file.write_text('{"format_version": 2}', encoding="utf-8")
    kept = Preferences.load()
    kept.save()
    assert "newer Halflie" in kept.complaint
    assert saved_file.read_text(encoding="utf-8") == '{"format_version": 2}'


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format_version": 1, "rigs": 3}'])
def test_unreadable_settings_start_afresh(saved_file, text):
    saved_file.write_text(text, encoding="utf-8")
    assert "start afresh" in Preferences.load().complaint
