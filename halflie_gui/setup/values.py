"""From the settings' named values to a plan, and back. The values are plain JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from halflie.core.block import Box
from halflie.core.budget import Budget
from halflie.core.errors import InputError
from halflie.core.rig import Rig, ideal_rig
from halflie.run.instrument import Mode, mode_of
from halflie.run.plan import Plan, fresh_seed
from halflie.run.specimen import Emitter, Specimen
from halflie.scans import ScanSource
from halflie.strategies import option_names

Values = Mapping[str, Any]

_GAME_FIGURES = ("alpha", "precision")
_OPTICAL_FIGURES = ("precision", "confidence", "signal_cps", "background_cps", "fwhm_um")
_GAME_OPTIONS = ("q", "dwell", "stop_early", "verify")
_OPTICAL_OPTIONS = ("q", "dwell_s", "pitch_um", "stop_early")
_PRIOR = ("near", "near_sigma_um", "prior_region", "prior_scan")
_BUDGET = ("queries", "time_s", "dose_s")
_FADING = ("blink_on_s", "blink_off_s", "bleach_dose_s")
_PREVIEW = {"preview_pixels": "pixels", "preview_dwell_s": "dwell_s"}


def defaults(rig: Rig) -> dict[str, Any]:
    """What a rig starts with. A value that is left out is blank."""
    values = {name: getattr(rig, name) for name in ("dims", *_figures(rig))}
    if rig.is_game:
        return values | {"strategy": "qsection", "q": 3, "speed": 1}
    # A fixed seed keeps the emitters in place from the preview to the search.
    return values | {"strategy": "auto", "seed": fresh_seed(), "speed": 1}


def relevant(rig: Rig, strategy: str, gentle: bool) -> set[str]:
    """The names of the values that mean something on this rig."""
    names = {"strategy", "dims", "queries", "time_s", "dose_s", *_figures(rig)}
    taken = set(option_names(strategy)) - ({"q"} if strategy == "auto" else set())
    names |= taken.intersection(_GAME_OPTIONS if rig.is_game else _OPTICAL_OPTIONS)
    if not rig.is_game:
        names |= {"region", *_PREVIEW, *(_PRIOR if "prior" in taken else ())}
        if "dose_weight" in taken:
            names |= {"gentle", "dose_weight"} if gentle else {"gentle"}
    if mode_of(rig) is not Mode.LIVE:
        names |= {"seed", "emitters", "positions", *_FADING}
        names |= set() if rig.is_game else {"scan", "drift", "true_signal_cps"}
    return names | ({"speed"} if mode_of(rig) is Mode.SIMULATION else set())


def whole_plan(base: Rig, values: Values, seed: int) -> Plan:
    """The plan over the whole field."""
    rig = _rig(base, values)
    budget = Budget(**{name: values.get(name) for name in _BUDGET})
    return Plan(
        rig, values["strategy"], _options(rig, values), budget, _specimen(rig, values), seed
    )


def narrowed(plan: Plan, values: Values) -> Plan:
    """The plan held to the chosen region, with its emitters where the whole field has them."""
    if (region := region_of(plan.rig, values)) is None:
        return plan
    specimen = plan.specimen
    if mode_of(plan.rig) is not Mode.LIVE:
        specimen = specimen.replace(emitters=specimen.placed_emitters(plan.rig, plan.seed))
    return plan.replace(rig=plan.rig.within(region), specimen=specimen)


def region_of(rig: Rig, values: Values) -> Box | None:
    corners = values.get("region")
    return _box("The region", corners, rig) if corners else None


def preview_options(values: Values) -> dict[str, Any]:
    return {option: values[name] for name, option in _PREVIEW.items() if values.get(name)}


def values_of(plan: Plan, base: Rig) -> dict[str, Any]:
    """The values that come nearest to `plan` on the rig `base`."""
    rig, specimen = plan.rig, plan.specimen
    values = {name: getattr(rig, name) for name in ("dims", *_figures(rig))}
    values |= {"seed": plan.seed, "speed": 1, **asdict(plan.budget)}
    if plan.strategy == "preview":
        values |= {name: plan.options.get(option) for name, option in _PREVIEW.items()}
    if plan.strategy in ("preview", "survey", "refocus"):
        values["strategy"] = "auto"
    else:
        options = {name: value for name, value in plan.options.items() if value != "auto"}
        prior = options.pop("prior", None) or {}
        values |= {"strategy": plan.strategy, **options, "near_sigma_um": prior.get("sigma_um")}
        values["near"] = [prior["position"]] if "position" in prior else None
        values["gentle"] = bool(options.get("dose_weight"))
        if "region" in prior:
            values["prior_region"] = [prior["region"]["lo"], prior["region"]["hi"]]
        values["prior_scan"] = {"source": prior["scan"]} if "scan" in prior else None
    corners = [list(rig.field_lo), list(rig.field_hi)]
    if specimen.scan is not None:
        values["scan"] = {"source": asdict(specimen.scan), "extent": corners}
    whole = _rig(base, values)
    if specimen.scan is not None or (whole.field_lo, whole.field_hi) != (
        rig.field_lo,
        rig.field_hi,
    ):
        values["region"] = corners
    values |= {name: getattr(specimen, name) for name in _FADING}
    values["true_signal_cps"] = specimen.signal_cps
    values["drift"] = [list(specimen.drift_um_per_s)] if specimen.drift_um_per_s else None
    placed = specimen.emitters
    if not isinstance(placed, tuple):
        values["emitters"] = placed
    elif placed == Specimen(emitters=len(placed)).placed_emitters(whole, plan.seed):
        values["emitters"] = len(placed)
    else:
        inside = (each.position for each in placed if whole.field.holds(each.position[: rig.dims]))
        values["positions"] = [list(position) for position in inside]
        values["emitters"] = None if values["positions"] else 0
    return values


def _figures(rig: Rig) -> tuple[str, ...]:
    return _GAME_FIGURES if rig.is_game else _OPTICAL_FIGURES


def _rig(base: Rig, values: Values) -> Rig:
    figures, dims = {name: values[name] for name in _figures(base)}, values["dims"]
    if base.is_game:
        return ideal_rig(dims=dims, **figures).replace(name=base.name)
    if values.get("scan"):
        if dims != 2:
            raise InputError("A measured scan has two axes; choose 2, or remove the scan.")
        return base.over(Box.of(*values["scan"]["extent"])).replace(**figures)
    return base.with_dims(dims).replace(**figures)


def _options(rig: Rig, values: Values) -> dict[str, Any]:
    options = {
        name: values[name]
        for name in {*_GAME_OPTIONS, *_OPTICAL_OPTIONS}.intersection(values)
        if values[name] is not None and values[name] is not False
    }
    if values.get("gentle"):
        from halflie.strategies.bayes import GENTLE_DOSE_WEIGHT

        options["dose_weight"] = values["dose_weight"] or GENTLE_DOSE_WEIGHT
    priors: list[dict[str, Any]] = []
    if values.get("near"):
        priors.append({"position": values["near"][0], "sigma_um": values["near_sigma_um"] or 1.0})
    if values.get("prior_region"):
        lo, hi = _box("The likely region", values["prior_region"], rig)
        priors.append({"region": {"lo": lo.tolist(), "hi": hi.tolist()}})
    if values.get("prior_scan"):
        priors.append({"scan": values["prior_scan"]["source"]})
    if len(priors) > 1:
        raise InputError("A position, a likely region and a scan are all priors; give only one.")
    return dict(sorted(options.items())) | ({"prior": priors[0]} if priors else {})


def _specimen(rig: Rig, values: Values) -> Specimen:
    positions = values.get("positions") or ()
    if positions and values.get("emitters") is not None:
        raise InputError("Give the number of emitters or their positions, not both.")
    for position in positions:
        rig.check_emitter("An emitter's position", position)
    fading: dict[str, Any] = {name: values.get(name) for name in _FADING}
    return Specimen(
        emitters=tuple(Emitter(tuple(at)) for at in positions) or values.get("emitters"),
        scan=ScanSource(**values["scan"]["source"]) if values.get("scan") else None,
        signal_cps=values.get("true_signal_cps"),
        drift_um_per_s=tuple(values["drift"][0]) if values.get("drift") else (),
        **fading,
    )


def _box(name: str, corners: list[list[float]], rig: Rig) -> Box:
    for corner in corners:
        rig.check_inside(f"A corner of {name.lower()}", corner)
    box = Box(np.min(corners, axis=0), np.max(corners, axis=0))
    if not np.all(box.width > 0):
        raise InputError(f"{name} has no width on one axis; give two opposite corners.")
    return box
