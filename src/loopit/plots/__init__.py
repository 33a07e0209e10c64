"""Figures. Importing this package loads Matplotlib."""
