"""Fit the Nabiximols DGPs to the trial: ``calibrate.py TRIAL_CSV OUTPUT``."""

from loopit.base.messages import run_job
from loopit.dgps.nabiximols_calibration import calibrate

run_job(calibrate)
