"""Saying why Qt cannot start, before it aborts with a message that blames the wrong thing."""

import ctypes
import os
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

# The system libraries that Qt's wheels leave out, with their packages on Debian and Ubuntu.
_ALWAYS = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_FOR_X11 = {
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
NO_SCREEN = "On a machine with no screen, use `halflie search`."


def obstacle(environment: Mapping[str, str] = os.environ) -> str:
    """What stands in the way of opening a window, and how to remove it. Empty if nothing does."""
    if not sys.platform.startswith("linux"):
        return ""
    platform = environment.get("QT_QPA_PLATFORM") or (
        "wayland" if environment.get("WAYLAND_DISPLAY") else "xcb"
    )
    on_x11 = platform == "xcb"
    needed = _ALWAYS | (_FOR_X11 if on_x11 else {})
    missing = {name: package for name, package in needed.items() if not _loads(name)}
    if missing and not _qt_loads(on_x11):
        return (
            f"Qt needs system libraries that are not installed: {', '.join(missing)}.\n"
            f"On Debian or Ubuntu: sudo apt install {' '.join(missing.values())}\n{NO_SCREEN}"
        )
    if on_x11 and not environment.get("DISPLAY"):
        return f"There is no display to open a window on (DISPLAY is not set). {NO_SCREEN}"
    return ""


def _qt_loads(on_x11: bool) -> bool:
    """Qt from conda or Nix finds its libraries where a bare name does not."""
    package = find_spec("PySide6")
    if package is None or package.origin is None:
        return False
    plugin = "libqxcb.so" if on_x11 else "libqoffscreen.so"
    path = Path(package.origin).parent / "Qt" / "plugins" / "platforms" / plugin
    return not path.exists() or _loads(str(path))


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
