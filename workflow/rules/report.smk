rule report:
    """Draw the figures, set the tables and check the paper's claims."""
    input:
        rules.collect.output,
        if_outdated("report"),
    output:
        summaries("report"),
        stamp=stamp("report"),
    log:
        RUN + "/logs/report.log",
    benchmark:
        RUN + "/logs/report.tsv"
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    message:
        "report {output[0]}"
    shell:
        SUMMARY_JOB
