"""The parts that every panel is made of."""

from .dialogs import ask_open_path, ask_save_path, confirm, reporting_errors, show_error
from .layouts import (
    Fold,
    add_row,
    button,
    caption_width,
    cell_alignment,
    described,
    form,
    label,
    row,
    scrolled,
)
from .number_field import NumberField, length_field
from .plot import Plot
from .plot_export import ask_save_plot, save_plot
from .task import Task, TaskBar, stop_all_tasks

__all__ = [
    "Fold",
    "NumberField",
    "Plot",
    "Task",
    "TaskBar",
    "add_row",
    "ask_open_path",
    "ask_save_path",
    "ask_save_plot",
    "button",
    "caption_width",
    "cell_alignment",
    "confirm",
    "described",
    "form",
    "label",
    "length_field",
    "reporting_errors",
    "row",
    "save_plot",
    "scrolled",
    "show_error",
    "stop_all_tasks",
]
