"""The Halflie desktop application."""
