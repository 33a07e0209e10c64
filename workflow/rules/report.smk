rule report:
    """Draw the figures, set the tables and check the paper's claims."""
    input:
        rules.collect.output,
    output:
        RUN + "/report.html",
        directory(RUN + "/figures"),
        directory(RUN + "/tables"),
        stamp=PLAN.stamp("report", "report", "plots"),
    log:
        RUN + "/logs/report.log",
    benchmark:
        RUN + "/logs/report.tsv"
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(15),
    shell:
        "rm -f $(dirname {output.stamp:q})/*; "
        "{JOB} report {RUN:q} 2>&1 | tee {log:q} >&2; touch {output.stamp:q}"
