"""Setting up a rig: editing its file, checking and calibrating it, and aligning the beam."""
