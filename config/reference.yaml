# The replicate counts of the published results in results/reference.
run: published
replicates: 1000
sensitivity: {replicates: 1000}

experiments:
  table1: {replicates: 5000}

extension:
  by_default: true
