import io
import pickle
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat
from support_files import RATES, ROWS, X_UM, Y_UM, assert_is_the_scan, read

from halflie import InputError
from halflie.scans import MissingScanDetail, ScanSource, draft_scan, reading


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def hdf5(path, datasets, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for key, values in datasets.items():
            file[key] = values
        for key, values in dict(attributes).items():
            file[key].attrs.update(values)


def matlab_73(path):
    arrays = {"scan": RATES.T, "x_um": X_UM[:, None], "y_um": Y_UM[:, None]}
    hdf5(path, arrays, {key: {"MATLAB_class": b"double"} for key in arrays}, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


MESH = dict(zip(("X_um", "Y_um"), np.meshgrid(X_UM, Y_UM), strict=True))
FIELDS = [("x_um", float), ("y_um", float), ("rate_cps", float)]
PLACED = {
    "npz with axes": lambda p: npz(p, counts=RATES, x_um=X_UM, y_um=Y_UM),
    "npz with x along rows": lambda p: npz(p, counts=RATES.T, x_um=X_UM, y_um=Y_UM),
    "npz descending": lambda p: npz(p, counts=RATES[::-1], x_um=X_UM, y_um=Y_UM[::-1]),
    "npz with meshes": lambda p: npz(p, counts=RATES, **MESH),
    "npz with limits": lambda p: npz(p, pl=RATES, x_range_um=[-1, 1], y_range_um=[3, 4.5]),
    "npz of columns": lambda p: npz(
        p, **{f: np.array(ROWS)[:, i] for i, (f, _) in enumerate(FIELDS)}
    ),
    "npy of records": lambda p: npy(p, np.array(ROWS, FIELDS)),
    "mat": lambda p: savemat(p, {"img": RATES, "x_um": X_UM, "y_um": Y_UM}, appendmat=False),
    "mat struct": lambda p: savemat(
        p, {"scan": {"data": RATES, "x_um": X_UM, "y_um": Y_UM, "by": "me"}}, do_compression=True
    ),
    "mat 7.3": matlab_73,
    "HDF5 with units": lambda p: hdf5(
        p,
        {"m/image": RATES / 1e3, "m/x": X_UM * 1e-6, "m/y": Y_UM * 1e3},
        {"m/image": {"units": "kcps"}, "m/x": {"units": "m"}, "m/y": {"units": "nm"}},
    ),
    "HDF5 with limits": lambda p: hdf5(
        p, {"image": RATES}, {"image": {"x_range_um": [-1, 1], "y_range_um": [3, 4.5]}}
    ),
}
SCALED = {
    "npz": lambda p: npz(p, image=RATES, pixel_size_nm=250),
    "HDF5": lambda p: hdf5(p, {"image": RATES}, {"/": {"pixel_size": 0.25, "unit": "um"}}),
    "ImageJ": lambda p: tifffile.imwrite(
        p, RATES.astype("f4"), imagej=True, resolution=(4, 4), metadata={"unit": "micron"}
    ),
    "OME": lambda p: tifffile.imwrite(
        p, RATES, ome=True, metadata={"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    ),
    "TIFF tags": lambda p: tifffile.imwrite(p, RATES, resolution=(4e4, 4e4), resolutionunit=3),
}
BARE = {
    "npy": lambda p: npy(p, RATES),
    "npy, big-endian in Fortran order": lambda p: npy(p, np.asfortranarray(RATES.astype(">f4"))),
    "npy with unit axes": lambda p: npy(p, RATES[None, :, :, None]),
    "npz": lambda p: npz(p, arr_0=RATES),
    "mat": lambda p: savemat(p, {"img": RATES}),
    "mat 4": lambda p: savemat(p, {"img": RATES}, format="4"),
    "HDF5": lambda p: hdf5(p, {"a/b": RATES}),
    "TIFF at 72 dpi": lambda p: tifffile.imwrite(p, RATES, resolution=(72, 72), compression="zlib"),
    "TIFF with LZW": lambda p: Image.fromarray(RATES.astype("f4")).save(
        p, "TIFF", compression="tiff_lzw"
    ),
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    """The contents tell the format, so one suffix serves. Reading in this process is quicker."""
    monkeypatch.setattr(reading, "_FRAGILE_FORMATS", ())
    return tmp_path / "scan.mat"


@pytest.mark.parametrize("layout", PLACED)
def test_axes_in_the_file_place_the_image(path, layout):
    PLACED[layout](path)
    assert_is_the_scan(read(path))


@pytest.mark.parametrize("layout", SCALED)
def test_a_pixel_size_in_the_file_is_used(path, layout):
    SCALED[layout](path)
    assert_is_the_scan(read(path), at_origin=True)


@pytest.mark.parametrize("layout", BARE)
def test_a_bare_array_needs_its_pixel_size(path, layout):
    BARE[layout](path)
    with pytest.raises(MissingScanDetail, match="--pixel-size"):
        read(path)
    assert_is_the_scan(read(path, pixel_um=0.25), at_origin=True)


def test_the_archive_of_qt3_utils_is_read_past_its_pickled_settings(path):
    settings = {"scan_range": (-1, 1, 3, 4.75), "step_size": 0.25, "daq_config": {"clock": 1}}
    npz(path, raw_counts=RATES / 100, count_rate=RATES, **settings)
    with pytest.raises(MissingScanDetail) as raised:
        read(path)
    assert raised.value.choices == ("raw_counts", "count_rate")
    assert_is_the_scan(read(path, array="count_rate", length_unit="um"))


@pytest.mark.parametrize("write", [npy, lambda p, stack: tifffile.imwrite(p, stack)])
def test_a_plane_of_a_stack_is_chosen(path, write):
    write(path, np.stack([RATES * 0, RATES]))
    with pytest.raises(MissingScanDetail, match="--array") as raised:
        read(path, pixel_um=0.25)
    assert_is_the_scan(read(path, pixel_um=0.25, array=raised.value.choices[1]), at_origin=True)


def test_each_scan_of_a_file_has_its_own_pixel_size(path):
    sizes = {"a": {"pixel_size_um": 0.25}, "b": {"pixel_size_um": 2.0}}
    hdf5(path, {"a/image": RATES, "b/image": RATES, "c/image": RATES}, sizes)
    assert [read(path, array=f"{key}/image").x_um[1] for key in sizes] == [0.25, 2.0]
    with pytest.raises(MissingScanDetail, match="--pixel-size"):
        read(path, array="c/image")


def test_questions_and_images_come_back_from_the_process_that_reads_hdf5(tmp_path):
    path = tmp_path / "scan.h5"
    hdf5(path, {"dark": RATES * 0, "bright": RATES, "x_um": X_UM, "y_um": Y_UM})
    with pytest.raises(MissingScanDetail) as raised:
        read(path)
    assert raised.value.choices == ("bright", "dark")
    assert_is_the_scan(read(path, array="bright"))


def test_a_matlab_file_that_crashes_its_reader_is_only_refused(tmp_path):
    path = tmp_path / "scan.mat"
    savemat(path, {"img": RATES})
    data = bytearray(path.read_bytes())
    # The code for the type of the numbers, with which SciPy indexes a table unchecked.
    data[-RATES.nbytes - 8] = 14
    with pytest.raises(InputError, match="damaged or cut off"):
        read(path, bytes(data), pixel_um=1)


class Trap:
    def __init__(self, witness):
        self.witness = witness

    def __reduce__(self):
        return self.witness.touch, ()


@pytest.mark.parametrize(
    "write",
    [
        lambda p, trap: npy(p, np.array([[trap] * 5] * 5)),
        lambda p, trap: npz(p, scan=np.array([[trap] * 5] * 5)),
        lambda p, trap: p.write_bytes(pickle.dumps(trap)),
    ],
)
def test_nothing_is_unpickled(path, write):
    witness = path.with_name("ran")
    write(path, Trap(witness))
    with pytest.raises(InputError, match="pickle"):
        read(path, pixel_um=1)
    assert not witness.exists()


def npy_header(shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("scan.npy", npy_header((8193, 8193)))


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan", (8193, 8193), "f8", chunks=True)


def huge_tiff(path):
    tifffile.imwrite(path, np.ones((4, 4), "u2"), metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages.first.tags[tag].overwrite(8193)


@pytest.mark.parametrize(
    "write", [lambda p: p.write_bytes(npy_header((8193, 8193))), huge_npz, huge_hdf5, huge_tiff]
)
def test_an_image_past_the_limit_is_refused_before_it_is_allocated(path, write):
    write(path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"8,193 by 8,193 pixels.* to 8,192"):
            read(path, pixel_um=0.1)
        assert tracemalloc.get_traced_memory()[1] < 8193**2 / 10
    finally:
        tracemalloc.stop()


def test_the_longest_side_allowed_is_read_and_its_thumbnail_keeps_a_lone_spot(path):
    values = np.zeros((8192, 20), "u2")
    values[4097, 3] = 500
    npy(path, values)
    draft = draft_scan(ScanSource(path=path, pixel_um=0.1))
    assert draft.scan.rate_cps[4097, 3] == 500
    assert draft.thumbnail.shape == (512, 20)
    assert draft.thumbnail[256, 3] == 500


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.arange(9.0), "holds no image"),
        (RATES * 1j, "holds no image"),
        (RATES[:0], "holds no image"),
        (-RATES, "rates must lie"),
    ],
)
def test_what_is_no_image_is_refused(path, values, message):
    npy(path, values)
    with pytest.raises(InputError, match=message):
        read(path, pixel_um=1)


@pytest.mark.parametrize("layout", ["npy", "npz", "mat", "HDF5", "TIFF at 72 dpi"])
def test_a_cut_file_is_called_so(path, layout):
    BARE[layout](path)
    with pytest.raises(InputError, match="damaged or cut off"):
        read(path, path.read_bytes()[:-40], pixel_um=1)
