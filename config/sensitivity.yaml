# The readings of the paper that need fits of their own. `snakemake sensitivity` runs it.
# One choice changes at a time. docs/reproduction.md explains each.
run: sensitivity
replicates: 1000
only: [gamm_smooth, gamm_draws, gamm_sigma, gamm_combined, binomial_trials, binomial_mu0]

experiments:
  gamm_smooth:  # its penalised cells are the baseline, with which the same datasets pair the rest
    title: The GAMM's smooth
    dgp: gamm
    model: gamm
    same_data: true
    grid: {smooth: [penalised, unpenalised]}
    cells: &table1
      - {k: 48, m: 10}
      - {k: 24, m: 10}
      - {k: 6, m: 10}
      - {k: 12, m: 5}
      - {k: 12, m: 10}
      - {k: 12, m: 15}
    null_at: {}
  gamm_draws:
    title: The GAMM with 8000 draws
    dgp: gamm
    model: gamm
    same_data: true
    grid: {sampler.draws: 2000}
    cells: *table1
    null_at: {}
  gamm_sigma:
    title: The GAMM's true σ
    dgp: gamm
    model: gamm
    same_data: true
    grid: {sigma: [0.05, 0.3]}
    cells: *table1
    null_at: {}
  gamm_combined:  # chosen with the paper's Table 1 in view, so no verdict rests on it
    title: The unpenalised GAMM with 6000 draws
    dgp: gamm
    model: gamm
    same_data: true
    grid: {smooth: unpenalised, sampler.draws: 1500}
    cells: *table1
    null_at: {}

  # The baseline of these two is the main study's `betabinomial`.
  binomial_trials:  # each φ keeps the main grid's overdispersion, (trials − 1)/(φ + 1)
    title: The binomial model's trials
    dgp: betabinomial
    model: binomial
    x: phi
    cells:
      - {trials: 10, phi: 6}
      - {trials: 10, phi: 11}
      - {trials: 10, phi: 16}
      - {trials: 10, phi: 24}
      - {trials: 10, phi: 33}
      - {trials: 10, phi: 66}
      - {trials: 10, phi: .inf}
      - {trials: 100, phi: 76}
      - {trials: 100, phi: 131}
      - {trials: 100, phi: 186}
      - {trials: 100, phi: 278}
      - {trials: 100, phi: 369}
      - {trials: 100, phi: 736}
      - {trials: 100, phi: .inf}
    null_at: {phi: .inf}
  binomial_mu0:
    title: The binomial model with μ₀ = logit(0.4)
    dgp: betabinomial
    model: binomial
    grid: {phi: [20, 35, 50, 75, 100, 200, .inf], mu0: -0.405465108108164}
    null_at: {phi: .inf}
