# Beyond the paper: calibrated tests, and LOO with the group effects integrated out.


rule bootstrap:
    """Refit one posterior predictive dataset per replicate."""
    input:
        made_from("bootstrap"),
    output:
        CELL + "/bootstrap/{span}.npz",
    log:
        LOG + "/bootstrap-{span}.log",
    benchmark:
        LOG + "/bootstrap-{span}.tsv"
    resources:
        mem_mb=per_chunk(PLAN.memory_mb, "bootstrap"),
        runtime=per_chunk(PLAN.minutes, "bootstrap"),
    message:
        "bootstrap {output}"
    shell:
        CHUNK_JOB


rule integrated:
    """Compute loo_integrated."""
    input:
        made_from("integrated"),
    output:
        CELL + "/integrated/{span}.npz",
    log:
        LOG + "/integrated-{span}.log",
    benchmark:
        LOG + "/integrated-{span}.tsv"
    resources:
        mem_mb=per_chunk(PLAN.memory_mb, "integrated"),
        runtime=per_chunk(PLAN.minutes, "integrated"),
    message:
        "integrated {output}"
    shell:
        CHUNK_JOB


rule collect_extension:
    """Turn the extension's chunks into rejection rates and diagnostics."""
    input:
        lambda wildcards: PLAN.extension_chunks(),
        if_outdated("collect_extension"),
    output:
        summaries("collect_extension"),
        stamp=stamp("collect_extension"),
    log:
        RUN + "/logs/collect_extension.log",
    benchmark:
        RUN + "/logs/collect_extension.tsv"
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(15),
    message:
        "collect_extension {output[0]}"
    shell:
        SUMMARY_JOB


rule report_extension:
    """Draw the extension's figures and set its tables."""
    input:
        rules.collect_extension.output,
        if_outdated("report_extension"),
    output:
        summaries("report_extension"),
        stamp=stamp("report_extension"),
    log:
        RUN + "/logs/report_extension.log",
    benchmark:
        RUN + "/logs/report_extension.tsv"
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    message:
        "report_extension {output[0]}"
    shell:
        SUMMARY_JOB


rule extension:
    input:
        rules.collect_extension.input,
        rules.collect_extension.output,
        rules.report_extension.output,
    message:
        "finish {RUN}/extension"
