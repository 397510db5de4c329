import pytest
from support_core import CONFOCAL, SHAPED

from halflie import Plan, ideal_rig
from halflie_gui.advice import AdvicePanel

PATIENCE_MS = 120_000


@pytest.fixture
def panel(qtbot):
    made = AdvicePanel()
    qtbot.addWidget(made)
    yield made
    made.shutdown()


def settle(qtbot, panel):
    qtbot.waitUntil(lambda: not panel.busy, timeout=PATIENCE_MS)


def headings(panel):
    return [panel.table.horizontalHeaderItem(i).text() for i in range(panel.table.columnCount())]


def test_it_works_only_once_it_is_shown(qtbot, panel):
    panel.set_plan(Plan(CONFOCAL))
    assert not panel.busy
    panel.show()
    settle(qtbot, panel)
    assert panel.verdict.text().startswith("Use bayes")
    assert "Fixed beam" in panel.notes.text()


def test_it_shows_the_latest_plan_and_keeps_figures_over_a_new_seed(qtbot, panel):
    panel.show()
    for rig in (CONFOCAL, ideal_rig(), SHAPED):
        panel.set_plan(Plan(rig))
    settle(qtbot, panel)
    shown = panel.advice
    assert shown.rig == SHAPED
    panel.set_plan(Plan(SHAPED, "raster", {"stop_early": True}))
    assert panel.advice is shown
    panel.set_plan(None)
    assert panel.table.rowCount() == 0
    assert not panel.simulate_button.isEnabled()


def test_use_hands_over_the_selected_strategy(qtbot, panel):
    panel.show()
    panel.set_plan(Plan(CONFOCAL))
    settle(qtbot, panel)
    with qtbot.waitSignal(panel.strategy_chosen) as chosen:
        panel.use_button.click()
    assert chosen.args == ["bayes"]
    panel.table.selectRow(panel.table.rowCount() - 1)
    assert not panel.use_button.isEnabled()


def test_simulating_adds_dose_errors_and_bleaching(qtbot, panel):
    panel.show()
    panel.set_plan(Plan(ideal_rig(0.5, 0.25)))
    settle(qtbot, panel)
    panel.bleach_dose.set_value(0.1)
    panel.simulate_button.click()
    settle(qtbot, panel)
    assert headings(panel)[3:] == ["Dose", "Wrong or missed", "Bleached"]
    assert panel.advice.recommended_row.trials == 100


def test_a_refusal_is_shown_in_place(qtbot, panel):
    panel.show()
    panel.set_plan(Plan(CONFOCAL, options={"dose_weight": -1}))
    settle(qtbot, panel)
    assert "dose_weight is -1" in panel.verdict.text()
    assert panel.advice is None


def test_shutdown_ends_a_simulation(qtbot, panel):
    panel.set_plan(Plan(CONFOCAL))
    panel.simulate()
    assert panel.busy
    panel.shutdown()
    assert not panel.busy
    assert panel.advice is None
