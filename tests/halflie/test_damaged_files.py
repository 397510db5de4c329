"""Damaged files give a whole result or a one-line refusal. HALFLIE_FUZZ multiplies the rounds."""

import io
import json
import os
import sqlite3
from contextlib import closing, contextmanager

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import savemat
from support_files import (
    RATES,
    X_UM,
    Y_UM,
    classic_header,
    damaged,
    logged_search,
    matrix,
    new_qudi,
    optical_plan,
    read,
    table,
)

from halflie import InputError
from halflie.log import export_log, open_log, search_facts
from halflie.points import Point, export_points, is_point_list, read_points

pytestmark = pytest.mark.filterwarnings("error")
ROUNDS = 50 * int(os.environ.get("HALFLIE_FUZZ", "1"))
ARRAYS = {"image": RATES, "x_um": X_UM, "y_um": Y_UM}
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1e308,
    float("nan"),
    10**400,
    "",
    "x",
    [],
    [[]],
    ["x"],
    {},
    {"a": 1},
]


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def write_hdf5(raw):
    with h5py.File(raw, "w") as file:
        file.update(ARRAYS)
        file["image"].attrs["units"] = "cps"


SCANS = {
    "table": table().encode(),
    "German table": table("X (µm);Y (µm);kcps", delimiter=";").replace(".", ",").encode("utf-16"),
    "matrix": matrix(delimiter=" ", style="{:g}").encode(),
    "classic Qudi": (classic_header() + matrix()).encode(),
    "new Qudi": new_qudi().encode(),
    "npy": saved(lambda file: np.save(file, RATES)),
    "npz": saved(lambda file: np.savez(file, **ARRAYS)),
    "mat": saved(lambda file: savemat(file, {"scan": ARRAYS, **ARRAYS})),
    "HDF5": saved(write_hdf5),
    "TIFF": saved(lambda file: tifffile.imwrite(file, RATES, resolution=(4e4, 4e4))),
}


@contextmanager
def clear_refusal(refusals):
    try:
        yield
    except InputError as error:
        refusals.append(str(error))
        assert "\n" not in str(error)
        assert len(str(error)) < 600


@pytest.mark.parametrize("kind", SCANS)
def test_damaged_scans(tmp_path, kind):
    random, refusals = np.random.default_rng(1), []
    # These start a process for each reading.
    for _ in range(ROUNDS // 25 if kind in ("mat", "HDF5") else ROUNDS):
        stated = {"pixel_um": 0.25} if random.random() < 0.5 else {}
        with clear_refusal(refusals):
            scan = read(tmp_path / "scan.dat", damaged(SCANS[kind], random), **stated)
            assert scan.rate_cps.shape == (len(scan.y_um), len(scan.x_um))
            assert 0 <= np.nanmin(scan.rate_cps) <= np.nanmax(scan.rate_cps) <= 1e10
            assert (np.diff(scan.x_um) > 0).all() and (np.diff(scan.y_um) > 0).all()
    assert refusals


@pytest.mark.parametrize("suffix", [".csv", ".dat", ".json"])
def test_damaged_point_lists(tmp_path, suffix):
    points = [Point(f"NV {n}", (n / 3, -2.5), (0.01, 0.02), 1e5, 0.35, 5e3) for n in range(4)]
    path = export_points(points, tmp_path / f"points{suffix}")
    random, refusals, whole = np.random.default_rng(2), [], path.read_bytes()
    for _ in range(3 * ROUNDS):
        path.write_bytes(damaged(whole, random))
        is_point_list(path)
        with clear_refusal(refusals):
            names = [point.name for point in read_points(path)]
            assert len(set(names)) == len(names)
    assert refusals


def test_damaged_logs_never_give_other_counts(tmp_path):
    path = tmp_path / "search.halflie"
    counts = np.concatenate([each.counts for each in logged_search(path).records])
    random, refusals, whole = np.random.default_rng(3), [], path.read_bytes()
    used = np.flatnonzero(np.frombuffer(whole, np.uint8))
    for _ in range(2 * ROUNDS):
        data = bytearray(whole)
        data[random.choice(used)] = random.integers(256)
        path.write_bytes(damaged(whole, random) if random.random() < 0.3 else data)
        with clear_refusal(refusals), open_log(path) as log:
            search_facts(log)
            np.testing.assert_array_equal(log.table(0, log.queries).counts, counts)
    assert refusals


def with_an_odd_value(value, random):
    if isinstance(value, dict | list) and value and random.random() < 0.9:
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key, copy = keys[random.integers(len(keys))], value.copy()
        copy[key] = with_an_odd_value(value[key], random)
        return copy
    return ODD_VALUES[random.integers(len(ODD_VALUES))]


def test_logs_with_odd_values_in_their_header(tmp_path):
    path = tmp_path / "search.halflie"
    plan = optical_plan("refocus", options={"position": [3.0, 3.0]})
    logged_search(path, plan.replace(specimen=plan.specimen.at((3.0, 3.1))))
    random, refusals = np.random.default_rng(4), []
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        header = {key: json.loads(text) for key, text in connection.execute("SELECT * FROM search")}
        for _ in range(2 * ROUNDS):
            key = random.choice(["plan", "result", random.choice(list(header))])
            odd = header | {key: with_an_odd_value(header[key], random)}
            rows = [(json.dumps(value), key) for key, value in odd.items()]
            connection.executemany("UPDATE search SET value = ? WHERE key = ?", rows)
            with clear_refusal(refusals), open_log(path) as log:
                search_facts(log)
                export_log(path, tmp_path / "out.json", overwrite=True)
    assert refusals
