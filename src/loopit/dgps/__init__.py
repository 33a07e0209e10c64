"""Data-generating processes: functions of a random generator and keyword-only parameters."""
