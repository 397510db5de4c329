"""Setting up a microscope: its rig file, its check, and the alignment of its beam."""

from .alignment import AlignmentPanel
from .check_dialog import CheckDialog
from .link import MicroscopeLink
from .rig_dialog import RigDialog

__all__ = ["AlignmentPanel", "CheckDialog", "MicroscopeLink", "RigDialog"]
