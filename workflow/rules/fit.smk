rule compile_model:
    """Build a Stan program once. Only the CmdStan backend needs this."""
    input:
        lambda wildcards: ancient(PLAN.programs()[Path(RUN, "models", wildcards.program, "model")]),
    output:
        RUN + "/models/{program}/model",
    log:
        RUN + "/logs/compile-{program}.log",
    priority: 10
    resources:
        mem_mb=doubling(4000),
        runtime=doubling(15),
    message:
        "compile {input}"
    shell:
        JOB + " {input:q} {output:q}" + LOGGED


rule fit:
    """Fit each dataset, and keep its PITs, UPC p-values and diagnostics."""
    input:
        made_from("fits"),
    output:
        CELL + "/fits/{span}.npz",
    log:
        LOG + "/fit-{span}.log",
    benchmark:
        LOG + "/fit-{span}.tsv"
    resources:
        mem_mb=per_chunk(PLAN.memory_mb, "fit"),
        runtime=per_chunk(PLAN.minutes, "fit"),
    message:
        "fit {output}"
    shell:
        CHUNK_JOB
