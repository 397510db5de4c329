"""Rig presets and icons, read with importlib.resources."""
