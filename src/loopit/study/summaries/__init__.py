"""From stored chunks to a run's rates and diagnostics."""
