# Every experiment and every output, on coarse grids with few replicates: a trial, not a result.
run: quick
replicates: 5

experiments:
  student_t: {grid: {nu: [3, .inf]}}
  lognormal: {grid: {sigma: [0.01, 0.5]}}
  skewed: {grid: {sigma: [0.05, 0.7]}}
  gennorm: {grid: {beta: [2, 8]}}
  betabinomial: {grid: {phi: [20, .inf]}}
  negbin: {grid: {phi: [20, .inf]}}
  nabiximols_betabinomial: {grid: {phi: [15, .inf]}}
  nabiximols_negbin: {grid: {phi: [15, .inf]}}
  independent: {grid: {k: [0.6, 1, 1.5]}, replicates: 1000}

extension:
  by_default: true
  experiments:
    power_student_t: {replicates: 20}  # a calibrated test needs 19 refits to reject at 0.05
