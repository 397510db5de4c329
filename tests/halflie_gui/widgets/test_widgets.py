"""The parts that every panel is made of."""

import sys
from dataclasses import asdict

import pytest
from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFileDialog, QLabel

from halflie import InputError
from halflie_gui.widgets import NumberField, Plot, Task, ask_save_path, dialogs, length_field
from halflie_gui.widgets.theme import DARK, LIGHT


@pytest.mark.parametrize(
    ("text", "value_um"), [("300 nm", 0.3), ("300n", 0.3), ("0,3", 0.3), ("2 mm", 2000), ("4um", 4)]
)
def test_a_length_is_read_with_any_prefix(qtbot, text, value_um):
    qtbot.addWidget(field := length_field())
    field.enter(text)
    assert field.value() == value_um


@pytest.mark.parametrize("text", ["11", "-1", "2.5", "inf", "1e999", "two", "", "1,000"])
def test_what_is_not_allowed_is_marked_and_never_clipped(qtbot, text):
    qtbot.addWidget(field := NumberField(value=3, minimum=0, maximum=10, integer=True))
    field.enter(text)
    assert (field.text(), field.accepted, field.property("invalid")) == (text, 3, True)
    with pytest.raises(InputError) as refusal:
        field.value()
    assert field.toolTip() == str(refusal.value)


def test_arrow_keys_step_the_second_digit(qtbot):
    qtbot.addWidget(field := NumberField("s", 0.02))
    qtbot.keyClick(field, Qt.Key.Key_Up)
    assert field.text() == "21 ms"


def test_an_axis_with_no_unit_is_never_scaled(qtbot):
    qtbot.addWidget(plot := Plot("x", "y", x_unit="s"))
    plot.setRange(xRange=(0, 0.5), yRange=(0, 0.5))
    plot.set_labels("x", "y", y_unit="s")
    assert [plot.getAxis(side).autoSIPrefixScale for side in ("bottom", "left")] == [1, 1000]


def test_a_task_delivers_its_result_or_its_error(qapp):
    heard = []
    for work in (lambda _: 5, lambda _: 1 / 0):
        task = Task(work, quiet=True)
        task.succeeded.connect(heard.append)
        task.failed.connect(lambda error: heard.append(type(error)))
        task.start().wait()
    assert heard == [5, ZeroDivisionError]


def test_an_added_suffix_never_overwrites_unasked(qapp, tmp_path, monkeypatch):
    (tmp_path / "a.png").touch()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a"), ""))
    monkeypatch.setattr(dialogs, "confirm", lambda *_: False)
    assert ask_save_path(None, "", "a", "PNG (*.png)") is None


def test_a_suffix_with_a_hyphen_is_not_added_twice(qapp, tmp_path, monkeypatch):
    path = tmp_path / "a.halflie-study"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    assert ask_save_path(None, "", "a", "Study (*.halflie-study)") == path


def luminance(colour):
    linear = [
        each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4
        for each in QColor(colour).getRgbF()[:3]
    ]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


@pytest.mark.parametrize("theme", [LIGHT, DARK])
def test_text_has_the_contrast_that_wcag_asks_for(theme):
    inks = ("text", "muted", "accent", "good", "warning", "danger")
    pairs = [(ink, ground) for ink in inks for ground in ("window", "surface", "field")]
    pairs += [("on_accent", "accent"), ("on_live", "live"), ("accent", "tint")]
    for pair in pairs:
        darker, lighter = sorted(luminance(asdict(theme)[name]) for name in pair)
        assert (lighter + 0.05) / (darker + 0.05) >= 4.5, pair


def test_the_qt_binding_keeps_its_references_to_none_and_true(qtbot):
    """PySide6 6.12.0 drops one at each call, and so aborts a long sitting on Python 3.11."""

    class Sender(QObject):
        sent = Signal()

    qtbot.addWidget(text := QLabel())
    sender, before = Sender(), (sys.getrefcount(None), sys.getrefcount(True))
    for _ in range(500):
        text.setText("")
        sender.sent.emit()
    assert sys.getrefcount(None) > before[0] - 250
    assert sys.getrefcount(True) > before[1] - 250
