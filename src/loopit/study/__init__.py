"""The simulation study: its config, cells, stored chunks and stages."""
