from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

from halflie import About, InputError
from halflie.core.settings import settings_of


def create(
    rig,
    *,
    pitch_um: Annotated[float, About("Pitch", "The step", above=0, at_most=2)] = 0.5,
    q: Annotated[int | Literal["auto"], About("Sections", at_least=2)] = "auto",
    gate_s: Annotated[float | None, Field(lt=1, description="How long")] = None,
    turn: Literal["left", "right"] = "left",
    start: Sequence[float] = (0.0,),
    careful=False,
):
    pass


SETTINGS = settings_of(create)


def test_a_signature_describes_its_settings():
    told = {name: (s.kind, s.about.title, s.blank, s.explanation) for name, s in SETTINGS.items()}
    assert told == {
        "pitch_um": ("number", "Pitch", "0.5 µm", "The step (µm)."),
        "q": ("whole", "Sections", "automatic", "Sections."),
        "gate_s": ("number", "Gate", "automatic", "How long (seconds)."),
        "turn": ("choice", "Turn", "left", "Turn."),
        "start": ("numbers", "Start", "(0.0,)", "Start."),
        "careful": ("flag", "Careful", "off", "Careful."),
    }


@pytest.mark.parametrize(
    ("name", "given", "taken"),
    [
        ("pitch_um", 2, 2.0),
        ("pitch_um", np.float32(0.5), 0.5),
        ("q", 1e3, 1000),
        ("q", np.int64(3), 3),
        ("q", "auto", "auto"),
        ("gate_s", None, None),
        ("start", np.array([1, 2]), [1.0, 2.0]),
        ("careful", np.True_, True),
    ],
)
def test_a_value_is_taken_as_its_plain_type(name, given, taken):
    checked = SETTINGS[name].checked(given)
    assert (checked, type(checked)) == (taken, type(taken))


@pytest.mark.parametrize(
    ("name", "given", "said"),
    [
        ("pitch_um", 0, "pitch_um is 0, but must be above 0 and at most 2."),
        ("pitch_um", np.nan, "pitch_um is nan, but must be above 0 and at most 2."),
        ("pitch_um", "1", "pitch_um is '1', but must be above 0 and at most 2."),
        ("pitch_um", True, "pitch_um is True, but must be above 0 and at most 2."),
        ("pitch_um", None, "pitch_um is None, but must be above 0 and at most 2."),
        ("q", 2.5, "q is 2.5, but must be a whole number from 2, or 'auto'."),
        ("gate_s", 3, "gate_s is 3, but it should be less than 1."),
        ("turn", "rihgt", "Unknown turn 'rihgt' (did you mean 'right'?); choose from left, right."),
        ("start", "12", "start is '12', but must be a list of finite numbers, such as [12.5, 30]."),
        ("careful", 1, "careful is 1, but must be true or false."),
    ],
)
def test_a_refusal_names_the_value_and_what_is_allowed(name, given, said):
    with pytest.raises(InputError) as refusal:
        SETTINGS[name].checked(given)
    assert str(refusal.value) == said


def test_only_the_options_annotations_are_evaluated():
    def postponed(rig: "OnlyForTypeCheckers", *, steps: "Annotated[int, About('Steps')]" = 3):  # noqa: F821
        pass

    assert settings_of(postponed)["steps"].about.title == "Steps"
