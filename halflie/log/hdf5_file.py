"""An HDF5 file whose writing may meet a full disk."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

# Four chunks of a column, so that little is held back when the disk fills.
_CACHE_BYTES = 2**20


class _DeferredErrorFile(io.FileIO):
    """Keeps a failure to write from the HDF5 library, which crashes the process after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        length = len(left)
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return length

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextmanager
def new_hdf5_file(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """The file, and a check to make between writes, which raises OSError once one has failed."""
    with _DeferredErrorFile(path, "w+") as raw:
        with h5py.File(raw, "w", track_order=True, rdcc_nbytes=_CACHE_BYTES) as file:
            yield file, raw.raise_failure
        raw.raise_failure()
