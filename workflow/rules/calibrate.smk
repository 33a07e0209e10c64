def trial_csv(wildcards):
    if PLAN.config.nabiximols_csv is None:
        sys.exit("Error: name the trial's CSV file: --config nabiximols_csv=FILE")
    return PLAN.config.nabiximols_csv


rule calibrate:
    """Fit the Nabiximols DGPs to the trial."""
    input:
        trial_csv,
    output:
        RUN + "/nabiximols_calibration.json",
    log:
        RUN + "/logs/calibrate.log",
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    shell:
        JOB + " {input:q} {output:q}" + LOGGED
