"""The description of a microscope: all that a strategy may know besides the counts."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .block import Box, Floats
from .checks import check_integer, check_number, unknown_choice
from .errors import InputError

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
FINEST_PRECISION = 1e-15
GAME_QUERY_S = 1e-3
AXIS_NAMES = "xyz"
_MAY_BE_UNLIMITED = ("headroom_spots", "max_width_um", "move_speed_um_per_s")
_NOT_NEGATIVE = ("background_cps", "dark_cps", "free_move_um", "move_s", "resize_s", "block_s")


class Beam(StrEnum):
    FIXED = "fixed"
    SQUARE = "square"
    RECTANGLE = "rectangle"


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A field, a beam, count rates, the answer wanted and what moving costs.

    With `alpha` set this is the paper's game: top-hat windows on a unitless field, and at most one
    photon a query. Otherwise lengths are micrometres and counts are Poisson.
    """

    name: str
    field_lo: tuple[float, ...]
    field_hi: tuple[float, ...]
    precision: float
    confidence: float = 0.99
    beam: Beam = Beam.FIXED
    alpha: float | None = None
    fwhm_um: float = 0.0
    axial_fwhm_um: float = 1.0
    headroom_spots: float = math.inf
    max_width_um: float = math.inf
    signal_cps: float = 0.0
    background_cps: float = 0.0
    dark_cps: float = 0.0
    min_gate_s: float = 10e-6
    free_move_um: float = 0.0
    move_s: float = 0.0
    move_speed_um_per_s: float = math.inf
    resize_s: float = 0.0
    block_s: float = 0.0
    # A rig that searches a plane and can also move in z rests at `focus_um`.
    focus_range_um: tuple[float, float] | None = None
    focus_um: float = 0.0
    # The entry point that answers queries, and the settings that only it reads.
    instrument: str = "simulator"
    hardware: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.beam not in list(Beam):
            raise unknown_choice("beam shape", self.beam, Beam)
        object.__setattr__(self, "beam", Beam(self.beam))
        for name in ("field_lo", "field_hi", "focus_range_um"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(check_number(name, at) for at in values))
        self._check_field()
        for name in _MAY_BE_UNLIMITED:
            check_number(name, getattr(self, name), above=0, unlimited_ok=True)
        for name in _NOT_NEGATIVE:
            check_number(name, getattr(self, name), at_least=0)
        check_number("min_gate_s", self.min_gate_s, above=0)
        if self.is_game:
            self._check_game()
        else:
            self._check_optics()

    def _check_field(self) -> None:
        if len(self.field_lo) != len(self.field_hi) or not 1 <= self.dims <= 3:
            raise InputError(
                f"The field runs from {list(self.field_lo)} to {list(self.field_hi)}, "
                "but both corners must have the same 1, 2 or 3 coordinates."
            )
        for axis, lo, hi in zip(AXIS_NAMES, self.field_lo, self.field_hi, strict=False):
            check_number(f"The field's upper edge in {axis}", hi, above=lo)

    def _check_game(self) -> None:
        check_number("alpha", self.alpha, at_least=0, below=1)
        reach = max(map(abs, self.field_lo + self.field_hi))
        widest = float(self.field.width.max())
        check_number("precision", self.precision, at_least=FINEST_PRECISION * reach, below=widest)
        if self.beam is not Beam.RECTANGLE or self.fwhm_um or self.background_cps or self.dark_cps:
            raise InputError(
                "A rig with alpha plays the paper's game, which has a rectangle beam with no "
                "blur, background or dark counts; give signal_cps in place of alpha."
            )

    def _check_optics(self) -> None:
        check_number("fwhm_um", self.fwhm_um, above=0)
        check_number("axial_fwhm_um", self.axial_fwhm_um, above=0)
        check_number("signal_cps", self.signal_cps, above=0, at_most=1e10)
        if check_number("precision", self.precision, above=0) < self.fwhm_um / 1000:
            raise InputError(
                f"precision is {self.precision:g} µm, but must be at least a thousandth of the "
                f"FWHM, which is {self.fwhm_um:g} µm."
            )
        check_number("confidence", self.confidence, at_least=0.5, below=1)
        if self.focus_range_um is not None:
            lowest, highest = self.focus_range_um
            check_number("The top of the focus range", highest, above=lowest)
            check_number("focus_um", self.focus_um, at_least=lowest, at_most=highest)

    @property
    def is_game(self) -> bool:
        return self.alpha is not None

    @property
    def dims(self) -> int:
        return len(self.field_lo)

    @property
    def axes_in_words(self) -> str:
        return ("one axis", "two axes", "three axes")[self.dims - 1]

    @property
    def unit(self) -> str:
        """The unit of length, empty in the paper's game."""
        return "" if self.is_game else "µm"

    @cached_property
    def field(self) -> Box:
        return Box.of(self.field_lo, self.field_hi)

    @cached_property
    def sigma(self) -> Floats:
        """The PSF's standard deviation on each axis."""
        if self.is_game:
            return np.zeros(self.dims)
        fwhm_um = np.array([self.fwhm_um, self.fwhm_um, self.axial_fwhm_um])
        return np.asarray(fwhm_um[: self.dims] / FWHM_PER_SIGMA)

    @property
    def sizable_axes(self) -> int:
        """On how many of the leading axes a window can be wider than a point."""
        if self.is_game:
            return self.dims
        return 0 if self.beam is Beam.FIXED else min(self.dims, 2)

    def replace(self, **changes: Any) -> "Rig":
        names = [each.name for each in dataclasses.fields(self)]
        for name in changes.keys() - names:
            raise unknown_choice("rig setting", name, names)
        return dataclasses.replace(self, **changes)

    def check_inside(self, name: str, position: ArrayLike) -> None:
        """Refuse a position that is not in the field."""
        at = np.atleast_1d(np.asarray(position, dtype=np.float64))
        shown = ", ".join(f"{value:g}" for value in at)
        if at.shape != (self.dims,):
            raise InputError(f"{name} is ({shown}), but the field has {self.axes_in_words}.")
        if not self.field.holds(at):
            spans = " by ".join(f"[{lo:g}, {hi:g}]" for lo, hi in zip(*self.field, strict=True))
            extent = f"{spans} {self.unit}".rstrip()
            raise InputError(f"{name} is ({shown}), but must lie in the field, {extent}.")

    def check_emitter(self, name: str, position: Sequence[float]) -> None:
        """Refuse an emitter outside the field or, if it has a z, outside the focus range."""
        (self.with_focus_axis() if len(position) == 3 else self).check_inside(name, position)

    def answer_box(self, centre: Floats) -> Box:
        """The box of this rig's precision on `centre`, moved if need be to lie in the field."""
        # A hair narrow, so that rounding never leaves hi - lo above the precision.
        width = np.minimum(self.precision * (1 - 1e-9), self.field.width)
        lo = np.maximum(np.minimum(centre - width / 2, self.field.hi - width), self.field.lo)
        return Box(lo, np.minimum(lo + width, self.field.hi))

    def within(self, region: Box) -> "Rig":
        """This rig, held to a part of its field."""
        for corner in region:
            self.check_inside("A corner of the region", corner)
        if np.any(region.width <= 0):
            raise InputError(f"The region's sides are {region.width.tolist()}, but must exceed 0.")
        return self.replace(field_lo=tuple(region.lo), field_hi=tuple(region.hi))

    def over(self, extent: Box) -> "Rig":
        """This rig with a measured scan's extent as its field."""
        if self.is_game:
            raise InputError("A measured scan needs an optical rig, such as confocal.")
        return self.replace(field_lo=tuple(extent.lo), field_hi=tuple(extent.hi))

    def with_focus_axis(self) -> "Rig":
        """This rig with its focus range as a third axis, or unchanged if it has none to add."""
        if self.focus_range_um is None or self.dims != 2:
            return self
        lowest, highest = self.focus_range_um
        return self.replace(field_lo=(*self.field_lo, lowest), field_hi=(*self.field_hi, highest))

    def with_dims(self, dims: int) -> "Rig":
        """This optical rig held to x, to x and y, or to those and z."""
        whole = self.with_focus_axis()
        if not 1 <= dims <= whole.dims:
            raise InputError(f"dims is {dims}, but {self.name} allows 1 to {whole.dims}.")
        return whole.replace(field_lo=whole.field_lo[:dims], field_hi=whole.field_hi[:dims])

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. What is unlimited is left out, as JSON has no infinity."""
        return {key: value for key, value in dataclasses.asdict(self).items() if value != math.inf}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Rig":
        return cls(**values)


def ideal_rig(alpha: float = 0.99, precision: float = 1e-3, dims: int = 1) -> Rig:
    """The paper's game on the unit field: each photon is lost with probability `alpha`."""
    dims = check_integer("dims", dims, at_least=1, at_most=3)
    return Rig(
        name="paper",
        field_lo=(0.0,) * dims,
        field_hi=(1.0,) * dims,
        precision=precision,
        confidence=1.0,
        beam=Beam.RECTANGLE,
        alpha=check_number("alpha", alpha, at_least=0, below=1),
        min_gate_s=GAME_QUERY_S,
    )
