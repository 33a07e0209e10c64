"""What a run is to compute: its config, and the cells that this expands to."""
