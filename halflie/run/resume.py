"""Bringing a new search to the point where a recorded one broke off."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from threading import Event

import numpy as np

from ..core.block import Exposures, Readout
from ..core.errors import InputError
from .instrument import Instrument
from .search import Search


def catch_up(
    search: Search, records: Iterable[Exposures], simulator: Instrument | None = None
) -> Iterator[Exposures]:
    """Tell `search` what the records hold, yielding each block as it goes.

    A `simulator` runs the same exposures unheard, so that its random stream, clock and doses go
    on from where they were and it does not repeat the photons that are already evidence.
    """
    for _, parts in groupby(records, key=attrgetter("block_index")):
        readout = _retold(search, list(parts))
        record = search.record_of(readout)
        if simulator is not None:
            simulator.run(record.block, Event())
        yield record
        search.tell(readout)


def _retold(search: Search, parts: list[Exposures]) -> Readout:
    lo = np.concatenate([part.block.lo for part in parts])
    hi = np.concatenate([part.block.hi for part in parts])
    asked = None if search.done else search.ask()[: len(lo)]
    if asked is None or not (np.array_equal(asked.lo, lo) and np.array_equal(asked.hi, hi)):
        raise InputError(
            f"The search cannot be resumed: from query {parts[0].first_query + 1} this version "
            "of Halflie would choose other windows than the log holds. Start a new search."
        )
    settling_s = [np.zeros(len(p)) if p.settling_s is None else p.settling_s for p in parts]
    saturated = [np.zeros(len(p), bool) if p.saturated is None else p.saturated for p in parts]
    return Readout(
        np.concatenate([part.counts for part in parts]),
        np.diff(np.concatenate([part.end_s for part in parts]), prepend=search.time_s),
        np.concatenate(settling_s),
        np.concatenate(saturated),
    )
