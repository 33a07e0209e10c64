rule collect:
    """Turn the chunks into rejection rates and diagnostics."""
    input:
        lambda wildcards: PLAN.chunks(),
    output:
        summaries("collect"),
    log:
        RUN + "/logs/collect.log",
    benchmark:
        RUN + "/logs/collect.tsv"
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    params:
        stamp=stamp("collect"),
    message:
        "collect {output[0]}"
    shell:
        SUMMARY_JOB
