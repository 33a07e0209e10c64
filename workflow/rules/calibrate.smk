rule calibrate:
    """Fit the Nabiximols DGPs to the trial."""
    input:
        trial_csv,
    output:
        f"{RUN}/nabiximols_calibration.json",
    log:
        f"{RUN}/logs/calibrate.log",
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    shell:
        job("calibrate", "{input:q} {output:q}")
