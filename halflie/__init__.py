"""Find fluorescent emitters by adaptive search."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .block import Block as Block
    from .block import Box as Box
    from .block import Exposures as Exposures
    from .block import Readout as Readout
    from .budget import Budget as Budget
    from .errors import HalflieError as HalflieError
    from .errors import InputError as InputError
    from .errors import InstrumentError as InstrumentError
    from .errors import LogError as LogError
    from .instrument import Instrument as Instrument
    from .plan import Plan as Plan
    from .result import Outcome as Outcome
    from .result import Result as Result
    from .result import Spot as Spot
    from .rig import Beam as Beam
    from .rig import Rig as Rig
    from .rig import ideal_rig as ideal_rig
    from .rigfile import load_rig as load_rig
    from .runner import Runner as Runner
    from .search import Search as Search
    from .specimen import Emitter as Emitter
    from .specimen import Specimen as Specimen

__version__ = "0.1.0"

# Loaded on first use, so that a quick command does not pay for the whole library.
_NAMES_BY_MODULE = {
    "block": ("Block", "Box", "Exposures", "Readout"),
    "budget": ("Budget",),
    "errors": ("HalflieError", "InputError", "InstrumentError", "LogError"),
    "instrument": ("Instrument",),
    "plan": ("Plan",),
    "result": ("Outcome", "Result", "Spot"),
    "rig": ("Beam", "Rig", "ideal_rig"),
    "rigfile": ("load_rig",),
    "runner": ("Runner",),
    "search": ("Search",),
    "specimen": ("Emitter", "Specimen"),
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_MODULE_OF})
