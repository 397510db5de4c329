"""The widgets that draw a search."""
