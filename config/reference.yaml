# The replicate counts of the published results in results/reference.
run: published
replicates: 400
sensitivity: {replicates: 1000}

experiments:
  table1: {replicates: 2000}
  nabiximols_betabinomial: {replicates: 200}
  nabiximols_negbin: {replicates: 200}

extension:
  by_default: true
  experiments:
    size_normal: {replicates: 1000}
    size_binomial: {replicates: 1000}
    size_poisson: {replicates: 1000}
    size_gamm: {replicates: 1000}
