"""Pictures of a search's course: its windows, information, counts and table."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter

from halflie.core.block import Counts, Floats

from .evidence import Evidence
from .history import Rows
from .maps import Shades, shades_of

AxisRange = tuple[float, float] | None

# By taste: the standard deviation of the blur along the queries, the most detections that are
# marked, and the most bins of the count trace.
_BLUR_COLUMNS = 1.5
_DRAWN_DETECTIONS = 400
_TRACE_BINS = 300
# An exposure that is rare in its column still shows at this strength.
_FAINTEST = 0.25


@dataclass(frozen=True)
class HeightScale:
    """Position as height. With a `knee`, it is the distance from `centre` in decades of that."""

    centre: float = 0.0
    knee: float | None = None

    def height(self, position: Floats) -> Floats:
        """The position itself, or signed decades from `centre`, linear within the knee."""
        if self.knee is None:
            return position
        return np.asarray(np.arcsinh((position - self.centre) / self.knee * 2) / math.log(10))


@dataclass(frozen=True, eq=False)
class WindowsPicture:
    """An image over `queries` and `heights`, and the middle and ends of each detection."""

    scale: HeightScale
    queries: tuple[int, int]
    heights: tuple[float, float]
    shades: Shades
    detection_queries: Floats
    detection_heights: Floats


@dataclass(frozen=True)
class WindowsRequest:
    """Each window's extent along `axis` against query number, over `span` or the whole search."""

    period_s: ClassVar[float] = 0.1
    span: AxisRange
    axis: int
    logarithmic: bool
    columns: int
    levels: int

    def picture(self, evidence: Evidence) -> WindowsPicture | None:
        """None if the span holds no query, or the rig lacks the axis."""
        rig, history, axis = evidence.rig, evidence.history, self.axis
        start, stop = self.span or (0, history.queries)
        start, stop = max(math.floor(start) - 1, 0), min(math.ceil(stop) + 1, history.queries)
        if stop <= start or axis >= rig.dims:
            return None
        rows = history.detailed(start, stop)
        scale, ends = HeightScale(), np.array([rig.field.lo[axis], rig.field.hi[axis]])
        bottom, top = ends
        if self.logarithmic:
            scale = HeightScale(float(evidence.focus.centre[axis]), rig.precision)
            top = float(scale.height(np.array(scale.centre + rig.field.width[axis])))
            bottom = -top
        columns = min(stop - start, self.columns)
        column = ((rows.query - start) * (columns / (stop - start))).astype(np.int64)
        edges = (scale.height(edge[:, axis]) for edge in (rows.lo, rows.hi))
        lo, hi = ((height - bottom) * (self.levels / (top - bottom)) for height in edges)
        coverage = _coverage(column, (columns, self.levels), lo, hi)
        whole = len(rows) == stop - start
        found = rows[rows.detected] if whole else history.detections.rows.between(start, stop)
        found = found[:: 1 + len(found) // _DRAWN_DETECTIONS]
        found_lo, found_hi = found.lo[:, axis], found.hi[:, axis]
        marks = np.column_stack((found_lo + (found_hi - found_lo) / 2, found_lo, found_hi))
        return WindowsPicture(
            scale,
            (start, stop),
            (bottom, top),
            shades_of(coverage if rig.sizable_axes else np.sqrt(coverage)),
            found.query + 1,
            scale.height(marks),
        )


def _coverage(column: Counts, shape: tuple[int, int], lo: Floats, hi: Floats) -> Floats:
    """How strongly each level of each column is covered, with nan where it is not at all."""
    columns, levels = shape
    first = np.floor(lo).clip(0, levels - 1).astype(np.int64)
    last = np.maximum(np.ceil(hi).clip(0, levels).astype(np.int64), first + 1)
    size, base = columns * (levels + 1), column * (levels + 1)
    steps = np.bincount(base + first, minlength=size) - np.bincount(base + last, minlength=size)
    covering = steps.reshape(columns, -1).cumsum(axis=1)[:, :-1].astype(np.float32)
    totals = np.bincount(column, minlength=columns).astype(np.float32)
    # A column holds no whole number of cycles of q, which would show as stripes.
    blur = _BLUR_COLUMNS if len(column) > columns else 0
    share = gaussian_filter(covering, (blur, 0)) / gaussian_filter(totals, blur).clip(1e-9)[:, None]
    return np.where(covering > 0, _FAINTEST + (1 - _FAINTEST) * share, np.nan)


@dataclass(frozen=True)
class InformationRequest:
    """Gives rows of queries and bits."""

    period_s: ClassVar[float] = 0.1

    def picture(self, evidence: Evidence) -> Floats | None:
        """None if the run has no posterior, or no query yet."""
        if evidence.posterior is None or not evidence.queries:
            return None
        return np.array([*evidence.information, (evidence.queries, evidence.posterior.bits())])


@dataclass(frozen=True, eq=False)
class CountTrace:
    """The photons and the gate time in each bin between `edges_s`."""

    edges_s: Floats
    photons: Floats
    gate_s: Floats


@dataclass(frozen=True)
class CountsRequest:
    """Asks for the count trace over `span_s` of microscope time, or over the whole search."""

    period_s: ClassVar[float] = 0.1
    span_s: AxisRange

    def picture(self, evidence: Evidence) -> CountTrace | None:
        """Bins that end where exposures do. None if the span holds none."""
        history = evidence.history
        if not history.queries:
            return None
        latest = history.latest
        # Running totals make the bins exact, though most of their rows are no longer held.
        parts = (history.sample.rows.between(0, latest.query[0]), latest)
        end_s = np.concatenate([[0], *(part.end_s for part in parts)])
        photons = np.concatenate([[0], *(part.photons_so_far for part in parts)])
        gated_s = np.concatenate([[0], *(part.gated_so_far_s for part in parts)])
        from_s, to_s = self.span_s or (0, history.time_s)
        wanted_s = np.linspace(from_s, to_s, _TRACE_BINS + 1)
        edges = np.unique(np.searchsorted(end_s, wanted_s).clip(0, len(end_s) - 1))
        if len(edges) < 2:
            return None
        return CountTrace(end_s[edges], np.diff(photons[edges]), np.diff(gated_s[edges]))


@dataclass(frozen=True, eq=False)
class TablePage:
    """`rows` start at `first` of the `total` that can be scrolled through."""

    first: int
    total: int
    rows: Rows
    thinned: bool


@dataclass(frozen=True)
class TableRequest:
    """`length` rows from `first`, or the last ones."""

    period_s: ClassVar[float] = 0.15
    first: int | None
    length: int
    detections_only: bool

    def picture(self, evidence: Evidence) -> TablePage:
        """The page, moved back if it would run past the end."""
        history = evidence.history
        total = len(history.detections.rows) if self.detections_only else history.queries
        last_page = max(total - self.length, 0)
        first = last_page if self.first is None else min(self.first, last_page)
        if self.detections_only:
            rows = history.detections.rows[first : first + self.length]
            return TablePage(first, total, rows.copy(), history.detections.share < 1)
        rows = history.detailed(first, first + self.length)
        return TablePage(first, total, rows.copy(), len(rows) < min(self.length, total))
