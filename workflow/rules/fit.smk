rule compile_model:
    """Build a Stan program once. Only the CmdStan backend needs this."""
    output:
        RUN + "/models/{program}/model",
    log:
        RUN + "/logs/compile-{program}.log",
    resources:
        mem_mb=per_attempt(4000),
        runtime=per_attempt(15),
    params:
        source=lambda wildcards: str(PLAN.programs[wildcards.program]),
    shell:
        "{JOB} compile_model {params.source:q} {output:q} 2>&1 | tee {log:q} >&2"


rule fit:
    """Fit each dataset, and keep its PITs, UPC p-values and diagnostics."""
    input:
        data=ancient(rules.simulate.output[0]),
        program=executable,
    output:
        CELL + "/fits/{span}.npz",
    log:
        LOG + "/fit-{span}.log",
    benchmark:
        LOG + "/fit-{span}.tsv"
    resources:
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
    shell:
        "{JOB} fit {output:q} {input.program:q} 2>&1 | tee {log:q} >&2"
