import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_core import FIXTURES

from halflie import Budget, InputError, Plan, Specimen, ideal_rig, load_rig
from halflie.studies import Study, export_study, load_study, save_study, simulate, sweep
from halflie.studies.figures import table_rows

VERSION_1 = FIXTURES / "v1" / "sweep.halflie-study"
GAME = Plan(ideal_rig(0.5, 0.01), "qsection", {"q": np.int64(3)}, seed=1)


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def edited(tmp_path, edit):
    contents = json.loads(VERSION_1.read_text(encoding="utf-8"))
    edit(contents)
    path = tmp_path / "edited.halflie-study"
    path.write_text(json.dumps(contents), encoding="utf-8")
    return path


def test_a_version_1_find_all_has_its_empty_lists_counted_once(tmp_path):
    # Three searches with two emitters too faint to list, and three of an empty field.
    study = load_study(VERSION_1.with_name("find-all.halflie-study"))
    save_study(study, tmp_path / "again.halflie-study")
    for each in (study, load_study(tmp_path / "again.halflie-study")):
        assert [(summary.not_found, summary.wrong) for summary in each.summaries] == [
            (3, 3),
            (3, 0),
        ]


def test_a_version_1_study_opens_whole():
    study = load_study(VERSION_1)
    assert (study.trials, study.setting, study.values) == (20, "alpha", (0.0, 0.5))
    assert study.complete
    assert study.plans == (
        Plan(ideal_rig(0.9, 0.01), "planned", seed=7),
        Plan(
            ideal_rig(0.9, 0.01),
            "bisect",
            {"dwell": 2},
            Budget(queries=100),
            Specimen(bleach_dose_s=0.02),
            seed=7,
        ),
    )
    stored = json.loads(VERSION_1.read_text(encoding="utf-8"))["results"]
    for row, result in zip(study.rows(), stored, strict=True):
        queries = result["queries"]
        assert row["mean"] == np.average(queries["bins"], weights=queries["counts"])
        assert (row["wrong"], row["bleached"]) == (queries["wrong"], result["bleached"])
    last = study.rows()[-1]
    assert last["mean_time_s"] == pytest.approx(last["mean"] * 1e-3)
    assert last["mean_dose_s"] == stored[-1]["dose_ns"] / 20 / 1e9
    assert last["wrong"] > 0


def test_an_optical_study_comes_back_as_it_was(tmp_path):
    rig = load_rig("shaped").replace(field_hi=(8, 8), name="Mikroskop für NV")
    study = sweep(Plan(rig, "planned", seed=2), "signal_cps", [1e5, 2e5], 2, workers=1)
    save_study(study, tmp_path / "a")
    assert load_study(tmp_path / "a").summaries == study.summaries
    export_study(study, tmp_path / "a.csv")
    assert read_csv(tmp_path / "a.csv")[0]["rig"] == "Mikroskop für NV"


def test_a_reopened_study_goes_on_as_if_never_stopped(tmp_path):
    save_study(Study(GAME, 700).run(), tmp_path / "a")
    study = load_study(tmp_path / "a")
    study.trials = 2000
    assert not study.complete
    assert study.run().summaries[0].totals == simulate(GAME, 2000).totals


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_survives_a_windows_editor(tmp_path, encoding):
    text = json.dumps(json.loads(VERSION_1.read_text(encoding="utf-8")), indent=2)
    (tmp_path / "a").write_text(text, encoding=encoding, newline="\r\n")
    assert load_study(tmp_path / "a").summaries == load_study(VERSION_1).summaries


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda file: file.update(format_version=3), "needs a newer Halflie"),
        (lambda file: file.update(format_version="1"), "must be a whole number"),
        (lambda file: file["plans"][0]["rig"].pop("name"), "'name' is missing"),
        (lambda file: file["plans"][0]["rig"].update(remark=1), "'remark' is not a known key"),
        (lambda file: file.pop("format"), "not a Halflie study"),
        (lambda file: file.pop("plans"), "'plans' is missing"),
        (lambda file: file["results"].pop(), "3 results, but needs 4"),
        (lambda file: file["results"][0].update(outcomes={"found": 3}), "counts of searches"),
        (lambda file: file["plans"][0].update(strategy="magic"), "Unknown strategy 'magic'"),
        (lambda file: file["plans"][1].update(options={"dwell": 0}), "dwell is 0"),
    ],
)
def test_a_damaged_or_newer_study_is_refused_with_the_cause(tmp_path, edit, complaint):
    with pytest.raises(InputError, match=complaint):
        load_study(edited(tmp_path, edit))


@pytest.mark.parametrize("text", ["", "[]", "x,y\n1,2", '{"format": "halflie study", "format_v'])
def test_another_kind_of_file_is_refused(tmp_path, text):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="not a Halflie study"):
        load_study(tmp_path / "a")


@given(st.data(), st.sampled_from([None, -1, 0, 1e400, 10**30, "x", [], {}, [[1]], True]))
def test_any_one_bad_value_is_refused_or_harmless(tmp_path, data, value):
    def spoil(part):
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 9)) < 9:
            spoil(part[key])
        else:
            part[key] = value

    try:
        study = load_study(edited(tmp_path, spoil))
    except InputError as error:
        assert "edited.halflie-study" in str(error)
    else:
        assert len(table_rows(study)) == len(study.rows()) == 4


def test_no_file_is_replaced_unasked(tmp_path):
    path = tmp_path / "a.json"
    path.write_text("precious", encoding="utf-8")
    for write in (save_study, export_study):
        with pytest.raises(InputError, match="already exists"):
            write(load_study(VERSION_1), path)
    assert path.read_text(encoding="utf-8") == "precious"


def test_exports_hold_the_figures_and_the_histograms(tmp_path):
    study = load_study(VERSION_1)
    for name in ("a.csv", "a.json"):
        export_study(study, tmp_path / name)
    export_study(study, tmp_path / "bins.csv", histograms=True)
    assert json.loads((tmp_path / "a.json").read_text(encoding="utf-8")) == study.rows()
    bins = read_csv(tmp_path / "bins.csv")
    for row, summary in zip(read_csv(tmp_path / "a.csv"), study.summaries, strict=True):
        own = [b for b in bins if (b["alpha"], b["strategy"]) == (row["alpha"], row["strategy"])]
        total = sum(int(each["first_queries"]) * int(each["searches"]) for each in own)
        assert total / 20 == float(row["mean"]) == summary.queries.mean


def test_a_rigs_name_cannot_run_as_a_formula(tmp_path):
    export_study(Study(GAME.replace(rig=GAME.rig.replace(name="=1+1")), 1), tmp_path / "a.csv")
    assert read_csv(tmp_path / "a.csv")[0]["rig"] == "'=1+1"
