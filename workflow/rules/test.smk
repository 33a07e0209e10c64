rule test:
    """Test a chunk's stored PITs."""
    input:
        ancient(rules.fit.output[0]),
    output:
        CELL + "/{tests}/{span}.npz",
    log:
        LOG + "/{tests}-{span}.log",
    benchmark:
        LOG + "/{tests}-{span}.tsv"
    wildcard_constraints:
        cell=any_of(PLAN.names(fitted=True)),
    resources:
        mem_mb=per_chunk(PLAN.memory_mb, "test"),
        runtime=per_chunk(PLAN.minutes, "test"),
    message:
        "test {output}"
    shell:
        CHUNK_JOB


rule independent:
    """Draw and test a chunk of independent PITs."""
    output:
        CELL + "/{tests}/{span}.npz",
    log:
        LOG + "/{tests}-{span}.log",
    benchmark:
        LOG + "/{tests}-{span}.tsv"
    wildcard_constraints:
        cell=any_of(PLAN.names(fitted=False)),
    resources:
        mem_mb=per_chunk(PLAN.memory_mb, "independent"),
        runtime=per_chunk(PLAN.minutes, "independent"),
    message:
        "independent {output}"
    shell:
        CHUNK_JOB
