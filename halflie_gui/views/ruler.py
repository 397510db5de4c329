"""Axis numbers that stay readable through fifteen decades of zoom."""

import math
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal

# Plain numbers are used until ticks would need more than about four digits.
_PLAIN_ZOOM = 400
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(power: int) -> str:
    """Plain text with a raised exponent, such as 10⁻⁶."""
    return "10" + str(power).translate(_SUPERSCRIPTS)


@dataclass(frozen=True)
class Ruler:
    """A tick reads (position - origin) * 10**power, where the origin is a round decimal."""

    origin: Decimal = Decimal(0)
    power: int = 0

    @classmethod
    def spanning(cls, lo: float, hi: float, unit: str = "", width: float | None = None) -> "Ruler":
        """Rulers given the same `width` count in the same steps."""
        width = width or hi - lo
        if width * _PLAIN_ZOOM > max(abs(lo), abs(hi), 1):
            return cls()
        decade = math.floor(math.log10(width))
        origin = Decimal(lo).quantize(Decimal(1).scaleb(decade + 1), ROUND_FLOOR)
        # Micrometres turn into nanometres, not into a power of ten.
        return cls(origin, (3 if decade < 0 else 0) if unit else -decade)

    def tick(self, position: float) -> float:
        """The number that the axis shows at `position`, worked out in decimal."""
        return float((Decimal(position) - self.origin).scaleb(self.power))

    def label(self, name: str, unit: str = "") -> str:
        """The axis's title, which states the origin and the scale: "x − 12.3 µm (nm)"."""
        if self.origin:
            name = f"{name} {'−' if self.origin > 0 else '+'} {abs(self.origin):f} {unit}".rstrip()
        if unit:
            return f"{name} ({'nm' if self.power else unit})"
        if not self.power:
            return name
        return f"{f'({name})' if self.origin else name} × {power_of_ten(self.power)}"
