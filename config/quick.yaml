# Every experiment and every output, on coarse grids with few replicates: a trial, not a result.
run: quick
replicates: 10

experiments:
  student_t: {grid: {nu: [3, .inf]}}
  lognormal: {grid: {sigma: [0.01, 0.5]}}
  skewed: {grid: {sigma: [0.05, 0.3, 0.7]}}
  gennorm: {grid: {beta: [2, 8]}}
  betabinomial: {grid: {phi: [20, .inf]}}
  negbin: {grid: {phi: [20, .inf]}}
  nabiximols_betabinomial: {grid: {phi: [15, .inf]}, replicates: 5}
  nabiximols_negbin: {grid: {phi: [15, .inf]}, replicates: 5}
  independent: {grid: {k: [0.6, 1, 1.5]}, replicates: 1000}

extension:
  by_default: true
  experiments:  # a calibrated test needs 19 refits before it can reject at 0.05
    size_normal: {replicates: 20}
    size_binomial: {replicates: 20}
    size_poisson: {replicates: 20}
    size_gamm: {replicates: 20}
    power_student_t: {replicates: 20}
    power_skewed: {replicates: 20}
    power_gennorm: {replicates: 20}
