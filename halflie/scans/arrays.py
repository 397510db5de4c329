"""Finding the image among the arrays of a file, and its axes among the rest."""

import dataclasses
from pathlib import PurePosixPath

import numpy as np

from ..core.block import Floats
from ..core.errors import InputError
from ..files.labels import Label
from .columns import NotAGrid, choose, even_axis, image_of_columns
from .image import Axis, Image
from .scan import MAX_SIDE_PIXELS, ScanSource, check_size
from .settings import limits_of, placed
from .stores import Index, Store, Stored

# Two of the largest images: 1 GiB as doubles.
_MOST_VALUES = 2 * MAX_SIDE_PIXELS**2
# Bounds the list of choices that one stack adds.
_MOST_PLANES = 4096
# An array of up to 4 by 4 numbers is taken for limits or corners, if there is a larger one.
_MOST_LIMITS = 16
# Columns of x, y and rate, or of x, y, z and rate.
_TABLE_WIDTHS = (3, 4)


def image_in(store: Store, source: ScanSource, name: str) -> Image:
    """The image that `source` picks. MissingScanDetail if it leaves several to choose from."""
    planes = _planes(store)
    vectors = _columns_of_a_table(store, name)
    if vectors and not planes:
        return image_of_columns(vectors, source.array, name)
    if not planes:
        raise _no_image(store, name)
    key, index = planes[choose(list(planes), source.array, "array", name)]
    stored = store.arrays[key]
    shape = [n for n, at in zip(stored.shape, index, strict=True) if isinstance(at, slice)]
    if min(shape) in _TABLE_WIDTHS and max(shape) > min(shape):
        try:
            return _unheaded_table(_read(stored, index, name), name)
        except NotAGrid:
            pass
    check_size(name, *shape)
    values = _read(stored, index, name)
    image = _placed(values, store, key, name)
    return dataclasses.replace(image, unit=_label(key, stored).rate_unit, choices=tuple(planes))


def _label(key: str, stored: Stored) -> Label:
    label = Label.of(PurePosixPath(key).name)
    return label._replace(unit=stored.unit or label.unit)


def _is_numeric(stored: Stored) -> bool:
    return stored.dtype.kind in "iuf"


def _long_sides(stored: Stored) -> list[int]:
    return [side for side, length in enumerate(stored.shape) if length != 1]


def _read(stored: Stored, index: Index, name: str) -> Floats:
    taken = [n for n, at in zip(stored.shape, index, strict=True) if isinstance(at, slice)]
    if (stored.size if stored.whole else np.prod(taken, dtype=float)) > _MOST_VALUES:
        raise InputError(
            f"{name} holds an array of shape {stored.shape}, but at most {_MOST_VALUES:,} values "
            "are read at once; save the image alone."
        )
    values = stored.read(index)
    if values.dtype.kind not in "iufV":
        raise InputError(f"{name} holds {values.dtype.name} values, but rates are real numbers.")
    return values


def _read_all(stored: Stored, name: str) -> Floats:
    return _read(stored, (slice(None),) * len(stored.shape), name).squeeze()


def _planes(store: Store) -> dict[str, tuple[str, Index]]:
    """Every image on offer: each matrix, and each plane across the shortest side of a stack."""
    planes: dict[str, tuple[str, Index]] = {}
    for key, stored in store.arrays.items():
        sides = _long_sides(stored)
        if not _is_numeric(stored) or not stored.size or _label(key, stored).axis in ("x", "y"):
            continue
        index: list[int | slice] = [slice(None) if n != 1 else 0 for n in stored.shape]
        if len(sides) == 2:
            planes[key] = (key, tuple(index))
        elif len(sides) == 3:
            across = min(sides, key=stored.shape.__getitem__)
            for plane in range(min(stored.shape[across], _MOST_PLANES)):
                index[across] = plane
                planes[f"{key}[{plane}]"] = (key, tuple(index))
    # A matrix of limits or corners is no rival to an image.
    images = {
        choice: (key, index)
        for choice, (key, index) in planes.items()
        if store.arrays[key].size > _MOST_LIMITS
    }
    return images or planes


def _columns_of_a_table(store: Store, name: str) -> dict[str, Floats]:
    """The fields of a record array, or the vectors that are as long as both x and y."""
    for stored in store.arrays.values():
        fields = stored.dtype.names or ()
        if not stored.dtype.hasobject and {"x", "y"} <= {Label.of(f).axis for f in fields}:
            table = _read_all(stored, name).ravel()
            numeric = [f for f in fields if table[f].dtype.kind in "iuf" and table[f].ndim == 1]  # type: ignore[call-overload]
            return {f: table[f].astype(float) for f in numeric}  # type: ignore[call-overload]
    vectors = {k: s for k, s in store.arrays.items() if _is_numeric(s) and len(_long_sides(s)) == 1}
    lengths = {_label(key, stored).axis: stored.size for key, stored in vectors.items()}
    if "x" not in lengths or lengths["x"] != lengths.get("y"):
        return {}
    return {
        _heading(key, stored): _read_all(stored, name).astype(float)
        for key, stored in vectors.items()
        if stored.size == lengths["x"]
    }


def _heading(key: str, stored: Stored) -> str:
    return PurePosixPath(key).name + (f" ({stored.unit})" if stored.unit else "")


def _unheaded_table(values: Floats, name: str) -> Image:
    columns = values.T if values.shape[0] > values.shape[1] else values
    headings = [*"xyz"[: len(columns) - 1], "rate"]
    image = image_of_columns(dict(zip(headings, columns.astype(float), strict=True)), None, name)
    return image.remarking(f"The columns are taken as {', '.join(headings)}.")


def _placed(values: Floats, store: Store, key: str, name: str) -> Image:
    """`values` on the axes that the file holds for them, as vectors, meshes or settings."""
    x, y = (_coordinates(store, key, axis, values.shape) for axis in "xy")
    if x and y and all(len(_long_sides(store.arrays[each])) == 2 for each in (x, y)):
        meshes = {_heading(k, store.arrays[k]): _read_all(store.arrays[k], name) for k in (x, y)}
        columns = {h: np.ravel(v).astype(float) for h, v in (meshes | {"rate": values}).items()}
        return image_of_columns(columns, None, name)
    if x and y:
        lengths = (store.arrays[y].size, store.arrays[x].size)
        if lengths in (values.shape, values.shape[::-1]):
            x_axis, y_axis = (_vector_axis(each, store.arrays[each], name) for each in (x, y))
            image = Image(values if lengths == values.shape else values.T, x_axis, y_axis)
            square = lengths[0] == lengths[1]
            return image.remarking("Rows are taken to run along y.") if square else image
    return placed(values, _settings(store, key))


def _coordinates(store: Store, key: str, axis: str, shape: tuple[int, ...]) -> str | None:
    """The array of positions on `axis` that fits `shape`, from beside `key` if there is one."""
    fitting = [
        other
        for other, stored in store.arrays.items()
        if _is_numeric(stored)
        and _label(other, stored).axis == axis
        and tuple(n for n in stored.shape if n != 1) in (shape, shape[:1], shape[1:])
    ]
    beside = [each for each in fitting if PurePosixPath(each).parent == PurePosixPath(key).parent]
    return next(iter(beside), fitting[0] if len(fitting) == 1 else None)


def _vector_axis(key: str, stored: Stored, name: str) -> Axis:
    axis = even_axis(_read_all(stored, name).astype(float), _label(key, stored).unit)
    if axis is None:
        raise InputError(f"The positions {key!r} in {name} are not evenly spaced.")
    return axis


def _settings(store: Store, image: str) -> dict[str, str]:
    """The settings nearest to `image` in the file's tree. Those that disagree there are dropped."""
    own_path = PurePosixPath(image)
    nearest: dict[str, tuple[int, set[str]]] = {}
    for key in {*store.settings, *store.arrays}:
        stored = store.arrays.get(key)
        if key != image and stored and len(_long_sides(stored)) > 1 and stored.size > _MOST_LIMITS:
            continue
        shared = sum(map(PurePosixPath(key).is_relative_to, (own_path, *own_path.parents)))
        as_array = _as_settings(_label(key, stored), stored) if stored else {}
        for setting, value in (store.settings.get(key, {}) | as_array).items():
            depth, values = nearest.get(setting, (-1, set()))
            if shared >= depth:
                nearest[setting] = shared, {value} | (values if shared == depth else set())
    by_depth = sorted(nearest.items(), key=lambda item: (item[1][0], item[0]))
    return {setting: min(values) for setting, (_, values) in by_depth if len(values) == 1}


def _as_settings(label: Label, stored: Stored) -> dict[str, str]:
    """What a small array says, if it is a word, a number or a pair of limits."""
    unit = f" ({label.unit})" if label.unit else ""
    if stored.size == 1 and stored.dtype.kind == "U" and stored.dtype.itemsize < 1000:
        return {label.name: str(stored.read(()).item())}
    if not _is_numeric(stored) or stored.size not in (1, 2, 4):
        return {}
    numbers = np.ravel(stored.read((slice(None),) * len(stored.shape))).tolist()
    if len(numbers) == 4 and label.name == "scan range":
        # qt3-utils: its last y lies a step beyond the image, so the step size gives the ends.
        return {f"x min{unit}": repr(numbers[0]), f"y min{unit}": repr(numbers[2])}
    if len(numbers) == 2:
        return limits_of(label, numbers)
    return {label.name + unit: repr(numbers[0])} if len(numbers) == 1 else {}


def _no_image(store: Store, name: str) -> InputError:
    if any(stored.dtype.hasobject for stored in store.arrays.values()):
        return InputError(
            f"{name} holds Python objects and no plain image, and Halflie never unpickles; "
            "save the image as an array of numbers."
        )
    held = [f"{key} {each.dtype.name} {each.shape}" for key, each in store.arrays.items()][:5]
    return InputError(
        f"{name} holds no image, which is a matrix of real numbers, "
        f"but {'; '.join(held) or 'no array at all'}."
    )
