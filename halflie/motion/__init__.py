"""What a move costs, and the orders in which the beam visits places."""
