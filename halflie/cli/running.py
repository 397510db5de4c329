"""Running a plan from a terminal, and saying how it ended."""

import math
import sys
from collections.abc import Iterable
from pathlib import Path
from threading import Thread
from typing import Annotated, Any

from rich.console import Console
from typer import Option

from ..control import RunControl, stop_on_signals
from ..core.block import Exposures
from ..core.errors import HalflieError, InputError
from ..core.result import Outcome, Result
from ..core.units import format_confidence, format_position, format_si
from ..files import paths
from ..log import LogWriter, new_log_path
from ..run.instrument import KnowsTruth, Mode, mode_of
from ..run.plan import Plan
from ..run.runner import Runner
from .numbers import counted
from .options import emit_json

RealtimeFlag = Annotated[bool, Option("--realtime", help="Pace a simulation as the microscope.")]
OverwriteFlag = Annotated[bool, Option("--overwrite", help="Replace the log if it exists.")]

_MODE_LABELS = {
    Mode.SIMULATION: "simulation",
    Mode.REHEARSAL: "rehearsal on a virtual card",
    Mode.LIVE: "LIVE hardware",
}


def run_plan(
    plan: Plan,
    *,
    log: Path | None,
    overwrite: bool,
    note: str,
    realtime: bool,
    as_json: bool,
    earlier: Iterable[Exposures] = (),
) -> None:
    """Run to the end and print the result. A fault is raised once the result is out."""
    runner = Runner(plan, control=RunControl(1.0 if realtime else math.inf), earlier=earlier)
    # Light on a real sample cannot be had again from a seed.
    if log is None and mode_of(plan.rig) is Mode.LIVE:
        log = new_log_path(paths.log_dir(), plan)
    if log is None and note:
        raise InputError("--note is kept in the log, but there is none; name one with --log.")
    with stop_on_signals(runner.control.stop):
        if log is not None:
            choices = runner.search.strategy.choices
            writer = LogWriter(log, plan, overwrite=overwrite, note=note, choices=choices)
            runner.recorders.append(writer)
        _watch(runner, runner.start())
    result = runner.result
    assert result is not None
    if as_json:
        emit_json(_as_json(runner, result, log))
    else:
        print("\n".join(f"{name:<11}{text}" for name, text in _as_rows(runner, result, log)))
    if runner.error is not None:
        raise (
            runner.error if isinstance(runner.error, HalflieError) else HalflieError(result.message)
        )


def _watch(runner: Runner, thread: Thread) -> None:
    """Wait in short turns, because Windows delivers Ctrl+C only between them."""
    search = runner.search
    try:
        with Console(stderr=True, quiet=not sys.stderr.isatty()).status("") as status:
            while thread.is_alive():
                spent = f"{search.queries:,} queries, {format_si(search.time_s, 's')}"
                status.update(f"Searching: {spent}. Ctrl+C stops.")
                thread.join(0.02)
    finally:
        runner.control.stop()
        thread.join()


def _true_positions(runner: Runner) -> list[list[float]]:
    instrument = runner.instrument
    return list(instrument.true_positions().tolist()) if isinstance(instrument, KnowsTruth) else []


def _as_json(runner: Runner, result: Result, log: Path | None) -> dict[str, Any]:
    plan = runner.plan
    return result.to_dict() | {
        "position": result.position.tolist() if result.found else None,
        "mode": mode_of(plan.rig),
        "rig": plan.rig.name,
        "strategy": plan.strategy,
        **runner.search.strategy.choices,
        "seed": plan.seed,
        "true_positions": _true_positions(runner),
        "log": None if log is None else str(log),
    }


def _was_narrowing(runner: Runner, result: Result) -> bool:
    """Whether a search for one emitter was cut short with a box smaller than the field."""
    narrower = (result.box.width < runner.plan.rig.field.width).any()
    cut_short = result.outcome in (Outcome.BUDGET_SPENT, Outcome.STOPPED)
    return bool(cut_short and narrower and not result.emitters)


def _as_rows(runner: Runner, result: Result, log: Path | None) -> list[tuple[str, str]]:
    plan, rig = runner.plan, runner.plan.rig
    choices = dict(runner.search.strategy.choices)
    strategy = [choices.pop("strategy", plan.strategy)]
    strategy += [f"{k} = {f'{v:.4g}' if isinstance(v, float) else v}" for k, v in choices.items()]
    mode = mode_of(rig)
    seed = "" if mode is Mode.LIVE else f", seed {plan.seed}"
    rows = [
        ("Rig", f"{rig.name} ({_MODE_LABELS[mode]}{seed})"),
        ("Strategy", ", ".join(strategy)),
        ("Outcome", f"{result.outcome}{f'. {result.message}' if result.message else ''}"),
    ]
    for number, spot in enumerate(result.emitters, 1):
        error, rate = format_si(max(spot.uncertainty), "µm", 2), format_si(spot.rate_cps, "cps")
        shape = f"{rate}, FWHM {format_si(spot.fwhm_um, 'µm')}"
        rows.append(
            (f"Emitter {number}", f"{format_position(rig, spot.position, 0.01)} ± {error}, {shape}")
        )
    box = " to ".join(format_position(rig, corner) for corner in result.box)
    if result.found and not result.emitters:
        rows += [("Position", format_position(rig, result.position)), ("Box", box)]
    elif _was_narrowing(runner, result):
        rows.append(("Best box", f"{box}, at {format_confidence(result.confidence)}"))
    if len(truth := _true_positions(runner)) == 1:
        # A measured scan has emitters of its own, whose truth is unknown.
        name = "Added" if plan.specimen.scan else "Truth"
        rows.append((name, format_position(rig, truth[0])))
    if result.outcome in ("found", "nothing there"):
        rows.append(("Confidence", format_confidence(result.confidence)))
    blocks, photons = counted(result.blocks, "block"), counted(result.photons, "photon")
    rows += [
        ("Queries", f"{result.queries:,} in {blocks}, {photons}"),
        ("Time", f"{format_si(result.time_s, 's')} at the microscope"),
    ]
    if result.found:
        rows.append(("Dose", f"{format_si(result.dose_s, 's')} of full beam on the emitter"))
    if result.saturated_queries:
        rows.append(("Warning", f"{result.saturated_queries:,} queries saturated the detector"))
    return rows if log is None else [*rows, ("Log", str(log))]
