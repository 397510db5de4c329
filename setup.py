"""Builds each cext/_name.pyx as halflie._kernels._name. Metadata lives in pyproject.toml."""

import multiprocessing
import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

PACKAGE_FOLDERS = {
    "halflie": "halflie",
    "halflie_gui": "halflie_gui",
    "halflie_instruments": "instruments",
    "halflie_resources": "resources",
}
CHECK_BOUNDS = os.environ.get("HALFLIE_BOUNDSCHECK") == "1"
# Fused multiply-adds round differently, and one seed must give one result on every CPU.
COMPILE_ARGS = (
    ["/O2", "/fp:precise"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
)


def extension(source: Path) -> Extension:
    return Extension(
        f"halflie._kernels.{source.stem}",
        [source.as_posix()],
        depends=[header.as_posix() for header in Path("cext").glob("*.h")],
        include_dirs=["cext", numpy.get_include()],
        library_dirs=[str(Path(numpy.__file__).parent / "random" / "lib")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=COMPILE_ARGS,
    )


setup(
    packages=[
        package
        for name, folder in PACKAGE_FOLDERS.items()
        for package in [name, *(f"{name}.{child}" for child in find_packages(folder))]
    ],
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("cext").glob("_*.pyx"))],
        build_dir="build/checked" if CHECK_BOUNDS else "build/cython",
        include_path=["cext"],
        # A process that is not forked would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECK_BOUNDS,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
