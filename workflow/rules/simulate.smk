rule simulate:
    """Draw and check a chunk's datasets. These go first, so a faulty DGP stops the run early."""
    output:
        CELL + "/data/{span}.npz",
    log:
        LOG + "/simulate-{span}.log",
    priority: 10
    localrule: True
    message:
        "simulate {output}"
    shell:
        CHUNK_JOB
