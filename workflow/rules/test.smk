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
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
    shell:
        "{JOB} test {output:q} 2>&1 | tee {log:q} >&2"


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
        mem_mb=chunk_memory,
        runtime=chunk_minutes,
    shell:
        "{JOB} independent {output:q} 2>&1 | tee {log:q} >&2"
