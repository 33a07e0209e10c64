rule report:
    """Draw the figures, set the tables and check the paper's claims."""
    input:
        rules.collect.output,
    output:
        summaries("report"),
    log:
        RUN + "/logs/report.log",
    benchmark:
        RUN + "/logs/report.tsv"
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    params:
        stamp=stamp("report"),
    message:
        "report {output[0]}"
    shell:
        SUMMARY_JOB
