rule test:
    """Test a chunk's stored PITs."""
    input:
        made_from("{run}/cells/{cell}/tests-{code}/{span}.npz"),
    output:
        "{run}/cells/{cell}/tests-{code}/{span}.npz",
    log:
        "{run}/logs/{cell}/tests-{code}-{span}.log",
    benchmark:
        "{run}/logs/{cell}/tests-{code}-{span}.tsv"
    wildcard_constraints:
        cell=cell_names(fitted=True),
    resources:
        mem_mb=per_chunk(Plan.memory_mb, "test"),
        runtime=per_chunk(Plan.minutes, "test"),
    message:
        "test {output}"
    shell:
        job("test")


rule independent:
    """Draw and test a chunk of independent PITs."""
    output:
        "{run}/cells/{cell}/tests-{code}/{span}.npz",
    log:
        "{run}/logs/{cell}/tests-{code}-{span}.log",
    benchmark:
        "{run}/logs/{cell}/tests-{code}-{span}.tsv"
    wildcard_constraints:
        cell=cell_names(fitted=False),
    resources:
        mem_mb=per_chunk(Plan.memory_mb, "independent"),
        runtime=per_chunk(Plan.minutes, "independent"),
    message:
        "independent {output}"
    shell:
        job("independent")
