"""What defines a run, and the search that asks for its exposures."""
