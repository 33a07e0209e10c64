"""Observation models: density, CDF, draws and entropy."""
