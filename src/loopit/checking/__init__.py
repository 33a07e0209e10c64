"""Checking a user's own model: what ``loopit.check`` and ``loopit check`` do."""
