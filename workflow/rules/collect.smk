rule collect:
    """Turn the chunks into rejection rates and diagnostics."""
    input:
        lambda wildcards: PLAN.chunks(),
        if_outdated("collect"),
    output:
        summaries("collect"),
        stamp=stamp("collect"),
    log:
        RUN + "/logs/collect.log",
    benchmark:
        RUN + "/logs/collect.tsv"
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(15),
    message:
        "collect {output[0]}"
    shell:
        SUMMARY_JOB
