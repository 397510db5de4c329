"""Values and errors, which every other layer shares."""
