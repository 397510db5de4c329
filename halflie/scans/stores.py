"""The arrays in NumPy, MATLAB, HDF5 and TIFF files, listed before any large one is read."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..files.labels import Label
from .settings import limits_of

# Bounds the time that listing a file takes. Arrays past this many are not offered.
_MOST_ENTRIES = 10_000
# Printers' resolutions, which many programs write by default, are coarser than this.
_COARSEST_TIFF_PIXEL_CM = 2e-3
Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read` takes an index, so that one plane of a stack can be had alone."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    unit: str = ""
    # Whether `read` has to take in the whole array even for a part of it.
    whole: bool = False

    @classmethod
    def of(cls, value: object) -> "Stored":
        """An array, a number or a text that is already in memory."""
        array = np.asarray(value)
        return cls(array.shape, array.dtype, lambda index: np.asarray(array[index]))

    @property
    def size(self) -> int:
        """The number of values, known without reading any."""
        return math.prod(self.shape)


@dataclass
class Store:
    """Arrays by their path in the file, and the settings of each path that has some."""

    arrays: dict[str, Stored] = field(default_factory=dict)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    first_version = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


@contextmanager
def open_npy(path: Path) -> Iterator[Store]:
    """The file's one array, mapped so that a plane is read alone. Nothing is unpickled."""

    def read(index: Index) -> NDArray[Any]:
        # A copy of the mapping, which would otherwise keep the file locked on Windows.
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
    yield Store({"array": Stored(shape, dtype, read)})


@contextmanager
def open_npz(path: Path) -> Iterator[Store]:
    """The arrays of a NumPy archive. An Office document, which is also a zip, is refused."""

    def read(member: str, index: Index) -> NDArray[Any]:
        with archive.open(member) as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False)[index])

    store = Store()
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise InputError(f"{path.name} is an Office document; save the sheet as CSV.")
        for member in archive.namelist()[:_MOST_ENTRIES]:
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _npy_header(file)
                stored = Stored(shape, dtype, partial(read, member), whole=True)
                store.arrays[member.removesuffix(".npy")] = stored
        yield store


@contextmanager
def open_mat(path: Path) -> Iterator[Store]:
    """MATLAB's formats before 7.3, which is HDF5."""
    from scipy.io import loadmat, whosmat

    def read(variable: str, index: Index) -> NDArray[Any]:
        return np.asarray(loadmat(str(path), variable_names=[variable])[variable][index])

    def add(key: str, value: object) -> None:
        if isinstance(value, Mapping):
            for member, inner in value.items():
                add(f"{key}/{member}", inner)
        elif isinstance(value, np.ndarray | float | int | str):
            store.arrays[key] = Stored.of(value)

    store = Store()
    for variable, shape, kind in whosmat(str(path))[:_MOST_ENTRIES]:
        if kind in ("struct", "char"):
            add(
                variable,
                loadmat(str(path), variable_names=[variable], simplify_cells=True)[variable],
            )
        elif kind in ("double", "single") or "int" in kind:
            stored = Stored(tuple(shape), np.dtype(kind), partial(read, variable), whole=True)
            store.arrays[variable] = stored
    yield store


def _text(value: object) -> str:
    """An attribute as text, or nothing if it is more than one value."""
    if isinstance(value, np.ndarray):
        value = value.item() if value.size == 1 else ""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _attributes(item: Any) -> dict[str, str]:
    attributes = {}
    for name in item.attrs:
        # LabVIEW and others write types that NumPy has no match for.
        with suppress(OSError, TypeError):
            value = item.attrs[name]
            attributes[name] = _text(value)
            if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size == 2:
                attributes |= limits_of(Label.of(name), value.ravel().tolist())
    return attributes


@contextmanager
def open_hdf5(path: Path) -> Iterator[Store]:
    """The datasets with their attributes as settings, MATLAB's turned the right way round."""
    import h5py

    def read(dataset: Any, from_matlab: bool, index: Index) -> NDArray[Any]:
        return np.asarray(dataset[index[::-1]]).T if from_matlab else np.asarray(dataset[index])

    def add(key: str, item: Any) -> bool | None:
        attributes = store.settings[key] = _attributes(item)
        unit = attributes.pop("units", "") or attributes.pop("unit", "")
        if isinstance(item, h5py.Group) and unit:
            attributes["unit"] = unit
        if isinstance(item, h5py.Dataset) and item.shape is not None and not key.startswith("#"):
            # MATLAB stores its arrays column by column.
            from_matlab = "MATLAB_class" in attributes
            shape = item.shape[::-1] if from_matlab else item.shape
            if attributes.get("MATLAB_class") != "char":
                reader = partial(read, item, from_matlab)
                store.arrays[key] = Stored(shape, item.dtype, reader, unit)
        return len(store.arrays) >= _MOST_ENTRIES or None

    store = Store()
    # The program that measured it may still hold the file's lock.
    with h5py.File(path, "r", locking=False) as file:
        add("", file)
        file.visititems(add)
        yield store


@contextmanager
def open_tiff(path: Path) -> Iterator[Store]:
    """Each series of pages as an array, with the pixel size if the file states one."""
    import tifffile

    def read(series: Any, index: Index) -> NDArray[Any]:
        page_shape = series.keyframe.shape
        stacked = len(series.shape) - len(page_shape)
        across = index[:stacked]
        if len(series.pages) * math.prod(page_shape) != math.prod(series.shape) or not all(
            isinstance(at, int) for at in across
        ):
            return np.asarray(series.asarray()[index])
        number = np.ravel_multi_index(across, series.shape[:stacked]) if stacked else 0  # type: ignore[arg-type]
        return _read_page(path, series.pages[int(number)]).reshape(page_shape)[index[stacked:]]

    store = Store()
    with tifffile.TiffFile(path) as file:
        for number, series in enumerate(file.series[:_MOST_ENTRIES], 1):
            key = "image" if len(file.series) == 1 else f"image{number}"
            store.arrays[key] = Stored(series.shape, series.dtype, partial(read, series))
        store.settings[""] = _tiff_pixel_size(file)
        yield store


def _read_page(path: Path, page: Any) -> NDArray[Any]:
    import tifffile

    if page.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
        return np.asarray(page.asarray())
    # LZW is common, and tifffile needs a further package for it.
    from PIL import Image

    with Image.open(path) as picture:
        picture.seek(page.index)
        return np.asarray(picture)


def _tiff_pixel_size(file: Any) -> dict[str, str]:
    """From OME's metadata, ImageJ's or the resolution tags."""
    sizes = {}
    page = file.pages.first
    for axis in "XY":
        ome = file.ome_metadata or ""
        if size := re.search(rf'PhysicalSize{axis}="([^"]+)"', ome):
            unit = re.search(rf'PhysicalSize{axis}Unit="([a-z]+)"', ome)
            sizes[f"pixel size {axis}"] = f"{size[1]} {unit[1] if unit else 'um'}"
        elif (tag := page.tags.get(f"{axis}Resolution")) and tag.value[0]:
            pitch = tag.value[1] / tag.value[0]
            pitch_cm = pitch * {2: 2.54, 3: 1.0}.get(int(page.resolutionunit), math.inf)
            if imagej_unit := (file.imagej_metadata or {}).get("unit"):
                sizes[f"pixel size {axis}"] = f"{pitch!r} {imagej_unit}"
            elif pitch_cm <= _COARSEST_TIFF_PIXEL_CM:
                sizes[f"pixel size {axis}"] = f"{pitch_cm!r} cm"
    return sizes
