"""Where Halflie keeps a user's files. The variable HALFLIE_HOME moves all of them."""

import os
from pathlib import Path

import platformdirs

_APPLICATION = "Halflie"


def _folder(name: str, usual: Path) -> Path:
    home = os.environ.get("HALFLIE_HOME")
    return Path(home) / name if home else usual


def data_dir() -> Path:
    """The folder of logs, points and tracks. It may not exist yet."""
    return _folder("data", platformdirs.user_data_path(_APPLICATION, appauthor=False))


def config_dir() -> Path:
    """The folder of the user's settings. It may not exist yet."""
    return _folder("config", platformdirs.user_config_path(_APPLICATION, appauthor=False))


def log_dir() -> Path:
    """Where logs go unless the user names another folder."""
    return data_dir() / "logs"
