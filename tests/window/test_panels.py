"""The panels and workspaces are wired to the search, and all of it fits a small screen."""

from PySide6.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QScrollArea
from support_hardware import rig_file

from halflie import Plan, ideal_rig
from halflie_gui.hardware import RigDialog


def test_a_setting_from_a_study_reaches_the_live_view_without_starting(user):
    user.window.show_workspace(user.window.simulation)
    assert not user.button("start").isEnabled()
    plan = Plan(ideal_rig(0.5, 1e-6), "planned")
    user.window.simulation.workspace.plan_chosen.emit(plan)
    assert user.page.isVisible()
    assert user.page.setup.plan() == plan
    assert not user.window.conductor.busy
    user.page.advice.strategy_chosen.emit("qsection")
    assert user.page.setup.plan().strategy == "qsection"


def test_a_saved_rig_becomes_the_chosen_one(user, tmp_path):
    user.window.commands.new_rig.trigger()
    user.window.findChild(RigDialog).saved.emit(str(rig_file(tmp_path, {"name": "bench"})))
    assert user.page.setup.plan().rig.name == "bench"
    assert "bench" in user.window.windowTitle()


def test_everything_fits_1366_by_768_and_every_control_is_named(user):
    window, setup = user.window, user.page.setup
    user.choose_rig("virtual-ni")
    tabs = user.page.history_dock.tabs
    user.until(lambda: tabs.rect().contains(tabs.tabRect(tabs.count() - 1)))
    for fold in setup.folds.values():
        fold.set_expanded(True)
    for workspace in (window.simulation, window.logs, user.page):
        window.show_workspace(workspace)
    for tab in range(user.page.history_dock.tabs.count()):
        user.page.history_dock.tabs.setCurrentIndex(tab)
        user.qtbot.wait(10)
        assert window.size().toTuple() == (1366, 728)
        for area in user.page.findChildren(QScrollArea):
            assert not area.horizontalScrollBar().isVisible()
    assert all(field.toolTip() and field.accessibleName() for field in setup.fields.values())
    for part in (user.stage, user.page.replay_bar, window.toolbar):
        for kind in (QAbstractButton, QComboBox, QLineEdit):
            for control in part.findChildren(kind):
                named = control.accessibleName() or control.property("text")
                assert named or control.objectName().startswith("qt_") or control.isHidden()
