# The replicate counts of the published results in results/reference.
run: published
replicates: 5000
sensitivity: {replicates: 1000}

extension:
  by_default: true
  experiments:  # which would otherwise take the counts of the experiments that they extend
    size_normal: &thousand {replicates: 1000}
    size_binomial: *thousand
    size_poisson: *thousand
    size_gamm: *thousand
    power_student_t: *thousand
    power_skewed: *thousand
    power_gennorm: *thousand
    power_binomial: *thousand
    power_poisson: *thousand
    integrated_gamm: *thousand
    integrated_student_t: *thousand
    integrated_skewed: *thousand
    integrated_gennorm: *thousand
    integrated_binomial: *thousand
    integrated_poisson: *thousand
    integrated_nabiximols_binomial: *thousand
    integrated_nabiximols_poisson: *thousand
