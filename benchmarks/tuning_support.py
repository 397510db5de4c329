"""How much a strategy's figures change when one of its constants does."""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module

import numpy as np

# Each figure's value in every trial. The same seeds serve every run, so that trials pair up.
Measure = Callable[[], Mapping[str, Sequence[float]]]


def _halflie_modules():
    return [module for name, module in sys.modules.items() if name.startswith("halflie.")]


def _forget_cached_results():
    for module in _halflie_modules():
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


@contextmanager
def changed(constant: str, value: float) -> Iterator[None]:
    """Give `module.NAME` another value, there and wherever it was imported."""
    path, _, name = constant.rpartition(".")
    was = getattr(import_module(path), name)
    users = [module for module in _halflie_modules() if vars(module).get(name) is was]
    try:
        for module in users:
            setattr(module, name, value)
        _forget_cached_results()
        yield
    finally:
        for module in users:
            setattr(module, name, was)
        _forget_cached_results()


def _change(base: Sequence[float], other: Sequence[float]) -> str:
    """Counts of failures as they are; anything else as a change, with its standard error."""
    before, after = np.asarray(base), np.asarray(other)
    if before.dtype.kind in "bi":
        return f"{before.sum()} to {after.sum()}"
    steps = (after - before) / before.mean()
    return f"{steps.mean():+.0%} ± {steps.std(ddof=1) / np.sqrt(len(steps)):.0%}"


def main(cases: Mapping[str, tuple[Measure, Sequence[float]]]) -> None:
    """For each `module.NAME`, print what each of its other values does to its measure."""
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help="only the constants whose names hold one of these")
    wanted = parser.parse_args().names
    baselines = {}
    for constant, (measure, values) in cases.items():
        if wanted and not any(name in constant for name in wanted):
            continue
        if measure not in baselines:
            baselines[measure] = measure()
        path, _, name = constant.rpartition(".")
        for value in values:
            with changed(constant, value):
                figures = measure()
            said = (f"{key} {_change(baselines[measure][key], at)}" for key, at in figures.items())
            was = getattr(import_module(path), name)
            print(
                f"{name} {was:g} -> {value:g} ({measure.__name__}): {', '.join(said)}", flush=True
            )
