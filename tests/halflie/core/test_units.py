import pytest

from halflie import InputError
from halflie.core.units import format_confidence, format_si, parse_si
from halflie.files.textfile import replacing, write_text


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(0.03, "µm", "30 nm"), (999.6, "cps", "1 kcps"), (5400, "s", "5400 s"), (0, "s", "0 s")],
)
def test_a_value_is_shown_with_the_prefix_that_suits_it(value, unit, text):
    assert format_si(value, unit) == text


@pytest.mark.parametrize("text", ["30 nm", "30n", "0.03", "0,03", "0.03 um", "3e-8 m", "0.03μm"])
def test_a_length_may_be_typed_in_many_ways(text):
    assert parse_si(text, "µm") == pytest.approx(0.03)


@pytest.mark.parametrize("text", ["", "nan", "3 ms", "1,000", "1 2"])
def test_what_is_unclear_is_refused(text):
    with pytest.raises(InputError):
        parse_si(text, "µm")


def test_only_a_certainty_reads_as_100_percent():
    shown = [format_confidence(value) for value in (1, 1 - 1e-12, 0.98999, 0.99)]
    assert shown == ["100%", "over 99.99%", "98.99%", "99%"]


def test_a_file_is_replaced_only_when_asked_and_only_whole(tmp_path):
    file = tmp_path / "kept.txt"
    write_text(file, "first")
    with pytest.raises(InputError, match="already exists"):
        write_text(file, "second")
    with pytest.raises(InputError, match="No space"), replacing(file, overwrite=True) as scratch:
        scratch.write_text("half", encoding="utf-8")
        raise OSError(28, "No space left on device")
    assert [each.read_text(encoding="utf-8") for each in tmp_path.iterdir()] == ["first"]
