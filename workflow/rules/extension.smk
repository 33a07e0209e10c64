# Beyond the paper: calibrated tests, and LOO with the group effects integrated out.


rule bootstrap:
    """Refit one posterior predictive dataset per replicate."""
    input:
        made_from("{run}/cells/{cell}/bootstrap/{span}.npz"),
    output:
        "{run}/cells/{cell}/bootstrap/{span}.npz",
    log:
        "{run}/logs/{cell}/bootstrap-{span}.log",
    benchmark:
        "{run}/logs/{cell}/bootstrap-{span}.tsv"
    resources:
        mem_mb=per_chunk(Plan.memory_mb, "bootstrap"),
        runtime=per_chunk(Plan.minutes, "bootstrap"),
    message:
        "bootstrap {output}"
    shell:
        job("bootstrap")


rule one_fit:
    """Calibrate the tests from each fit's own draws."""
    input:
        made_from("{run}/cells/{cell}/one_fit-{code}/{span}.npz"),
    output:
        "{run}/cells/{cell}/one_fit-{code}/{span}.npz",
    log:
        "{run}/logs/{cell}/one_fit-{code}-{span}.log",
    benchmark:
        "{run}/logs/{cell}/one_fit-{code}-{span}.tsv"
    resources:
        mem_mb=per_chunk(Plan.memory_mb, "one_fit"),
        runtime=per_chunk(Plan.minutes, "one_fit"),
    message:
        "one_fit {output}"
    shell:
        job("one_fit")


rule integrated:
    """Compute loo_integrated."""
    input:
        made_from("{run}/cells/{cell}/integrated/{span}.npz"),
    output:
        "{run}/cells/{cell}/integrated/{span}.npz",
    log:
        "{run}/logs/{cell}/integrated-{span}.log",
    benchmark:
        "{run}/logs/{cell}/integrated-{span}.tsv"
    resources:
        mem_mb=per_chunk(Plan.memory_mb, "integrated"),
        runtime=per_chunk(Plan.minutes, "integrated"),
    message:
        "integrated {output}"
    shell:
        job("integrated")


rule collect_extension:
    """Turn the extension's chunks into rejection rates and diagnostics."""
    input:
        lambda wildcards: PLAN.extension_chunks(),
        if_outdated(PLAN, "collect_extension"),
    output:
        summaries(PLAN, "collect_extension"),
        stamp=stamp(PLAN, "collect_extension"),
    log:
        f"{RUN}/logs/collect_extension.log",
    benchmark:
        f"{RUN}/logs/collect_extension.tsv"
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(15),
    message:
        "{rule} {output[0]}"
    shell:
        job("collect_extension", "{output.stamp:q}")


rule report_extension:
    """Draw the extension's figures and set its tables."""
    input:
        rules.collect_extension.output,
        if_outdated(PLAN, "report_extension"),
    output:
        summaries(PLAN, "report_extension"),
        stamp=stamp(PLAN, "report_extension"),
    log:
        f"{RUN}/logs/report_extension.log",
    benchmark:
        f"{RUN}/logs/report_extension.tsv"
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(15),
    params:
        captions=captions(PLAN, "report_extension"),
    message:
        "{rule} {output[0]}"
    shell:
        job("report_extension", "{output.stamp:q}")


rule extension:
    input:
        rules.collect_extension.input,
        rules.collect_extension.output,
        rules.report_extension.output,
    message:
        "finish {RUN}/extension"
