"""Checks on what a log says of its search, which anyone may have edited."""

from collections.abc import Iterable

from ..core.checks import check_integer, check_number
from ..core.result import Result
from ..run.plan import Plan


def check_plan(plan: Plan) -> None:
    """The plan's parts check their own numbers, but take any text on trust."""
    _check_texts(rig=plan.rig.name, instrument=plan.rig.instrument, strategy=plan.strategy)


def check_result(result: Result, dims: int) -> None:
    _check_texts(message=result.message)
    for name in ("queries", "photons", "blocks", "saturated_queries"):
        check_integer(name, getattr(result, name), at_least=0)
    _check_numbers(result, ("confidence", "time_s", "dose_s", "light_spot_s"))
    _check_vectors(result, ("lo", "hi", "position"), dims)
    for spot in result.emitters:
        _check_numbers(spot, ("rate_cps", "fwhm_um", "background_cps"))
        # On a rig with z, emitters may have been measured in the focal plane alone.
        axes = 2 if dims == 3 and len(result.emitters[0].position) == 2 else dims
        _check_vectors(spot, ("position", "uncertainty"), axes)


def _check_texts(**texts: object) -> None:
    for name, text in texts.items():
        if not isinstance(text, str):
            raise ValueError(f"its {name} is not a text")


def _check_numbers(record: object, names: Iterable[str]) -> None:
    for name in names:
        _check_real(name, getattr(record, name))


def _check_vectors(record: object, names: Iterable[str], dims: int) -> None:
    for name in names:
        if len(vector := getattr(record, name)) != dims:
            raise ValueError(f"its {name} has {len(vector)} coordinates on {dims} axes")
        for value in vector:
            _check_real(name, value)


def _check_real(name: str, value: object) -> None:
    # A fit that failed may leave infinity or nan, and that is no reason to refuse its log.
    if not isinstance(value, float):
        check_number(name, value)
