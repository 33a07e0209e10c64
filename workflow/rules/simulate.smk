rule simulate:
    """Draw and check a chunk's datasets. These go first, so a faulty DGP stops the run early."""
    output:
        CELL + "/data/{span}.npz",
    log:
        LOG + "/simulate-{span}.log",
    localrule: True
    priority: 10
    shell:
        "{JOB} simulate {output:q} 2>&1 | tee {log:q} >&2"
