# Snakemake applies this profile by itself, since it lies beside the Snakefile.

# A chunk's path holds all that it depends on, so an edited rule or a reinstall must not redo it.
rerun-triggers: [mtime]
# Files are renamed into place when whole, so one that exists after a kill is valid.
ignore-incomplete: true
# The workflow takes its own lock, which ends with the process. Snakemake's would survive kill -9.
nolock: true
keep-going: true
# The default scheduler is slow on thousands of jobs, and needs a solver on PATH.
scheduler: greedy
# A summary's reason lists hundreds of chunks.
quiet: [reason, host]
