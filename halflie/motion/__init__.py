"""What a move costs, and the orders in which the beam visits places."""

from .model import elapsed_s, jump_s, move_s, turn_s

__all__ = ["elapsed_s", "jump_s", "move_s", "turn_s"]
