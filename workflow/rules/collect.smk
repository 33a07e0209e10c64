SUMMARIES = ["rates.csv", "diagnostics.csv", "failures.csv", "config.yaml", "run.json"]


rule collect:
    """Turn the chunks into rejection rates and diagnostics."""
    input:
        PLAN.chunks(),
    output:
        [f"{RUN}/{name}" for name in [*SUMMARIES, "dependence.csv"]],
        stamp=PLAN.stamp("collect", "study", "uniformity"),
    log:
        RUN + "/logs/collect.log",
    benchmark:
        RUN + "/logs/collect.tsv"
    resources:
        mem_mb=per_attempt(2000),
        runtime=per_attempt(15),
    shell:
        "rm -f $(dirname {output.stamp:q})/*; "
        "{JOB} collect {RUN:q} 2>&1 | tee {log:q} >&2; touch {output.stamp:q}"
