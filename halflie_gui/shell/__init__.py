"""The process, the main window, its menus and its preferences."""
