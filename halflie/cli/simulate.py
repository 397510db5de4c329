"""`halflie simulate`: many simulated searches, summed up."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Annotated, Any

from typer import Option

from ..control import stop_on_signals
from ..core.checks import check_number
from ..core.errors import InputError
from ..core.units import parse_si
from ..files.textfile import replacing
from ..run.plan import Plan
from ..studies import Progress, Study, Summary, export_study, load_study, save_study
from ..studies.figures import MISSING, describe_study, figures, table_rows
from ..studies.files import check_export_name
from ..studies.game import chosen_strategy
from ..studies.kernels import kernel_for
from ..studies.labels import strategy_label, with_strategy
from ..studies.progress import Listener
from ..studies.settings import setting_named, spaced_values
from ..studies.trials import check_trials
from .options import AllFlag, JsonFlag, PlanFlags, emit_json, takes_flags

# Unless --trials is given: a mean to 0.1% from a kernel, and to 7% from whole searches.
_COMPILED_TRIALS = 1_000_000
_LOOPED_TRIALS = 200
# Where the progress goes to a file, as on a cluster.
_PROGRESS_LINE_S = 10.0


def _flag(help_text: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help_text, metavar=metavar, show_default=False)


@takes_flags
def simulate(
    flags: PlanFlags,
    find_all: AllFlag = False,
    trials: Annotated[
        str | None, _flag("Searches to run: 1e6 if a compiled kernel applies, else 200.", "N")
    ] = None,
    threads: Annotated[int | None, _flag("Cores to use; all by default.", "N")] = None,
    compare: Annotated[
        list[str] | None, _flag('Another strategy, such as "qsection q=2"; repeat it.', "TEXT")
    ] = None,
    sweep: Annotated[
        str | None, _flag("alpha=0,0.5,0.9 or precision=1e-3:1e-12:10 (first:last:points).", "TEXT")
    ] = None,
    opened: Annotated[
        Path | None, _flag("Show a saved study, running what it lacks.", "FILE", "--open")
    ] = None,
    save: Annotated[Path | None, _flag("Save the study, to reopen or go on.", "FILE")] = None,
    export: Annotated[Path | None, _flag("Write the figures as .csv or .json.", "FILE")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run many simulated searches. Ctrl+C stops, and keeps the results so far."""
    count = None if trials is None else check_trials(_number("--trials", trials))
    if opened is None:
        study = _new_study(_plans(flags, find_all, compare or []), count, sweep)
    elif flags.given not in ({}, {"rig": "paper"}) or find_all or compare or sweep:
        raise InputError("--open takes its settings from the file; only --trials may change them.")
    else:
        study = load_study(opened)
        study.trials = count or study.trials
    _check_outputs(save, export, overwrite)
    cancel = Event()
    try:
        with stop_on_signals(cancel.set), _progress() as listener:
            study.run(workers=threads, progress=listener, cancel=cancel)
    finally:
        # Even after an error, what is done is worth keeping.
        if any(summary.trials for summary in study.summaries):
            # Neither a closed pipe nor a full disk may cost the other copy of the results.
            try:
                if save:
                    save_study(study, save, overwrite)
                if export:
                    export_study(study, export, overwrite)
            finally:
                _report(study, as_json)
    if not any(summary.trials for summary in study.summaries):
        _report(study, as_json)


def _plans(flags: PlanFlags, find_all: bool, others: list[str]) -> list[Plan]:
    plan = flags.to_plan(find_all)
    return [plan, *(with_strategy(plan, label) for label in others)]


def _new_study(plans: list[Plan], trials: int | None, sweep: str | None) -> Study:
    setting, values = (None, ()) if sweep is None else _parse_sweep(sweep)
    study = Study(plans, trials or _LOOPED_TRIALS, setting, values)
    if trials is None and all(kernel_for(summary.plan) for summary in study.summaries):
        study.trials = _COMPILED_TRIALS
    return study


def _number(flag: str, text: str) -> float:
    with suppress(InputError):
        return check_number(flag, parse_si(text))
    raise InputError(f"{flag} has {text!r}, but needs a number such as 0.5, 20000 or 1e6.")


def _parse_sweep(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, values = (part.strip() for part in text.partition("="))
    setting = setting_named(name)
    if not values:
        raise InputError(f"--sweep is {text!r}, but must be NAME=A,B,C or NAME=FIRST:LAST:POINTS.")
    if ":" not in values:
        return name, tuple(_number("--sweep", value) for value in values.split(","))
    if values.count(":") != 2:
        raise InputError(f"--sweep has the range {values!r}, but needs FIRST:LAST:POINTS.")
    first, last, points = (_number("--sweep", value) for value in values.split(":"))
    return name, spaced_values(name, first, last, points, setting.span.logarithmic)


def _check_outputs(save: Path | None, export: Path | None, overwrite: bool) -> None:
    """Refuse now what would otherwise be refused after hours of work."""
    if export:
        check_export_name(export)
    if save and export and save.resolve() == export.resolve():
        raise InputError(f"--save and --export both name {save}; give each a file of its own.")
    for path in filter(None, (save, export)):
        with suppress(_Writable), replacing(path, overwrite):
            raise _Writable


class _Writable(Exception):
    """Leaves `replacing` before it replaces anything."""


@contextmanager
def _progress() -> Iterator[Listener]:
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), "{task.description}. Ctrl+C stops.")
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Starting", total=1)
            yield lambda now: bar.update(task, completed=now.fraction, description=str(now))
        return
    printed_s = 0.0

    def print_now_and_then(now: Progress) -> None:
        nonlocal printed_s
        if now.elapsed_s >= printed_s + _PROGRESS_LINE_S:
            printed_s = now.elapsed_s
            print(f"halflie: {now}", file=sys.stderr)

    yield print_now_and_then


def _report(study: Study, as_json: bool) -> None:
    if as_json:
        pairs = zip(study.rows(), study.summaries, strict=True)
        rows = [row | {"chosen": strategy_label(_chosen(summary))} for row, summary in pairs]
        emit_json({**rows[0], "complete": study.complete, "setting": study.setting, "rows": rows})
        return
    print(f"Simulation of {describe_study(study)}")
    if study.setting or len(study.plans) > 1:
        _print_table(study)
    else:
        (summary,) = study.summaries
        for heading, text in {"Strategy": _named(summary), **figures(summary)}.items():
            if text != MISSING:
                print(f"{heading:<14}{text}")
    if not study.complete:
        print("Stopped early: these are the searches that had ended.")


def _chosen(summary: Summary) -> Plan:
    """The plan with what its strategy chose where its options left it free."""
    name, options = chosen_strategy(summary.plan)
    return summary.plan.replace(strategy=name, options=options)


def _named(summary: Summary) -> str:
    asked, chosen = summary.plan.strategy, _chosen(summary)
    label = strategy_label(chosen)
    return label if chosen.strategy == asked else f"{asked}: {label}"


def _print_table(study: Study) -> None:
    rows = table_rows(study)
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [headings, *([row.get(heading, MISSING) for heading in headings] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
