"""A recorded search in words, for the browser and the report."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from ..core.result import Outcome, Result
from ..core.rig import Rig
from ..core.units import format_confidence, format_position, format_si
from ..run.instrument import Mode, mode_of
from ..run.plan import Plan
from .reader import Log

MODE_NAMES = {Mode.SIMULATION: "simulation", Mode.REHEARSAL: "rehearsal", Mode.LIVE: "live"}
Facts = list[tuple[str, str]]


def search_facts(log: Log) -> Facts:
    """Names and texts: how the search ended and what it cost, then how it was set up."""
    outcome, *rest = outcome_facts(log)
    reason = [("Reason", log.result.message)] if log.result and log.result.message else []
    return [outcome, *reason, *rest, *setup_facts(log)]


def outcome_facts(log: Log) -> Facts:
    facts = [("Outcome", log.status)]
    result = log.result
    if result is not None:
        facts += _answer_facts(log.plan.rig, result)
    facts += [
        ("Queries", f"{log.queries:,}, with {log.photons:,} photons"),
        ("Time", f"{format_si(log.time_s, 's')} at the microscope"),
    ]
    if result is not None and result.found:
        whom = "the first emitter" if len(result.emitters) > 1 else "the emitter"
        facts.append(("Dose", f"{format_si(result.dose_s, 's')} of full beam on {whom}"))
    if result is not None and result.saturated_queries:
        facts.append(("Warning", f"{result.saturated_queries:,} queries saturated the detector"))
    return facts


def setup_facts(log: Log) -> Facts:
    plan, rig = log.plan, log.plan.rig
    mode = mode_of(rig)
    field = " × ".join(f"[{lo:g}, {hi:g}]" for lo, hi in zip(*rig.field, strict=True))
    facts = [
        ("Started", f"{log.started:%Y-%m-%d %H:%M:%S %z}".strip()),
        ("Rig", f"{rig.name} ({MODE_NAMES[mode]})"),
        ("Strategy", ", ".join([strategy_name(log), *_settings(log)])),
        ("Field", f"{field} {rig.unit}".rstrip()),
    ]
    if rig.is_game:
        facts.append(("Game", f"loss α = {rig.alpha:g}, precision {rig.precision:g}"))
    else:
        signal, background = (format_si(at, "cps") for at in (rig.signal_cps, rig.background_cps))
        facts += [
            ("Beam", f"{rig.beam}, FWHM {format_si(rig.fwhm_um, 'µm')}"),
            ("Expected", f"{signal} on {background}"),
            ("Asked for", f"{format_si(rig.precision, 'µm')}, {format_confidence(rig.confidence)}"),
        ]
    if mode is not Mode.LIVE:
        facts += [("Specimen", _specimen(plan)), ("Seed", str(plan.seed))]
    return facts


def strategy_name(log: Log) -> str:
    """The strategy that ran, which is not "auto" if the log says what that chose."""
    return str(log.choices.get("strategy", log.plan.strategy))


def answer_text(log: Log) -> str:
    """What was found, in a few words."""
    result = log.result
    if result is None or not (result.found or result.emitters):
        return ""
    if len(result.emitters) > 1:
        return f"{len(result.emitters):,} emitters"
    return _position(log.plan.rig, result)


def _position(rig: Rig, result: Result) -> str:
    if result.emitters:
        return format_position(rig, result.emitters[0].position, 0.01)
    return format_position(rig, result.position)


def _answer_facts(rig: Rig, result: Result) -> Facts:
    facts = []
    if len(result.emitters) > 1:
        facts.append(("Emitters", f"{len(result.emitters):,}"))
    elif result.emitters:
        error = format_si(max(result.emitters[0].uncertainty), "µm", 2)
        facts.append(("Position", f"{_position(rig, result)} ± {error}"))
    elif result.found:
        facts.append(("Position", _position(rig, result)))
        widths = (f"{width:.3g}" for width in result.box.width)
        facts.append(("Box", f"{' × '.join(widths)} {rig.unit}".rstrip() + " wide"))
    if result.outcome in (Outcome.FOUND, Outcome.NOTHING_THERE) and result.confidence >= 0:
        facts.append(("Confidence", format_confidence(result.confidence)))
    return facts


def _settings(log: Log) -> list[str]:
    settings = {**log.plan.options, **log.choices}
    return [f"{key} = {_shown(value)}" for key, value in settings.items() if key != "strategy"]


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        if "path" in value:
            return _file_name(value["path"])
        return ", ".join(f"{key} {_shown(inner)}" for key, inner in value.items())
    if isinstance(value, list):
        return f"({', '.join(map(_shown, value[:3]))}{', …' if len(value) > 3 else ''})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _file_name(path: object) -> str:
    """The log may come from another system, and Windows's rules split at either slash."""
    return PureWindowsPath(str(path)).name


def _specimen(plan: Plan) -> str:
    specimen = plan.specimen
    if specimen.scan is not None:
        return _file_name(specimen.scan.path)
    emitters = 1 if specimen.emitters is None else specimen.emitters
    number = emitters if isinstance(emitters, int) else len(emitters)
    return f"{number:,} simulated emitter{'' if number == 1 else 's'}"
