"""Beyond the paper: calibrated tests, and LOO with the group effects integrated out."""


def sources(*stages):
    return lambda wildcards: [
        ancient(path) for path in PLAN.sources(wildcards.cell, wildcards.span, *stages)
    ]


rule bootstrap:
    """Refit one posterior predictive dataset per replicate."""
    input:
        sources("data", "fits"),
        program=executable,
    output:
        CELL + "/bootstrap/{span}.npz",
    log:
        LOG + "/bootstrap-{span}.log",
    benchmark:
        LOG + "/bootstrap-{span}.tsv"
    resources:
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
    shell:
        "{JOB} bootstrap {output:q} {input.program:q} 2>&1 | tee {log:q} >&2"


rule integrated:
    """Compute loo_integrated."""
    input:
        sources("data"),
        program=executable,
    output:
        CELL + "/integrated/{span}.npz",
    log:
        LOG + "/integrated-{span}.log",
    benchmark:
        LOG + "/integrated-{span}.tsv"
    resources:
        mem_mb=chunk_memory,
        runtime=lambda wildcards, attempt: 2 * chunk_minutes(wildcards, attempt),
    shell:
        "{JOB} integrated {output:q} {input.program:q} 2>&1 | tee {log:q} >&2"


rule collect_extension:
    input:
        PLAN.extension_chunks(),
    output:
        [f"{RUN}/extension/{name}" for name in SUMMARIES],
        stamp=PLAN.stamp("collect_extension", "study", "uniformity"),
    log:
        RUN + "/logs/collect_extension.log",
    resources:
        mem_mb=per_attempt(2000),
        runtime=per_attempt(15),
    shell:
        "rm -f $(dirname {output.stamp:q})/*; "
        "{JOB} collect_extension {RUN:q} 2>&1 | tee {log:q} >&2; touch {output.stamp:q}"


rule report_extension:
    input:
        rules.collect_extension.output,
    output:
        RUN + "/extension/report.html",
        directory(RUN + "/extension/figures"),
        directory(RUN + "/extension/tables"),
        stamp=PLAN.stamp("report_extension", "report", "plots"),
    log:
        RUN + "/logs/report_extension.log",
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(15),
    shell:
        "rm -f $(dirname {output.stamp:q})/*; "
        "{JOB} report_extension {RUN:q} 2>&1 | tee {log:q} >&2; touch {output.stamp:q}"


rule extension:
    input:
        rules.collect_extension.input,
        rules.collect_extension.output,
        rules.report_extension.output,
