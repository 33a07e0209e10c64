run: published
seed: 20260301
replicates: 5000
alpha: 0.05
chunk_size: null
only: []
sampler:
  chains: null
  warmup: null
  draws: null
  adapt_delta: null
  max_treedepth: null
  backend: stanli
  models: {}
tests:
  pot_c:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  prit_c:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  piet_c:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  cvm:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  watson:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  envelope:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  ks:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  - upc
  ad:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  - upc
  ks_r:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  - upc
  ad_r:
  - loo_cdf
  - loo_rank
  - posterior_cdf
  - posterior_rank
  - spp
  - independent
  - loo_integrated
  - upc
  pitos:
  - loo_cdf
  - loo_rank
experiments:
  table1:
    dgp: gamm
    model: gamm
    same_data: false
    grid:
      sigma:
      - 0.1
    cells:
    - k: 48
      m: 10
    - k: 24
      m: 10
    - k: 6
      m: 10
    - k: 12
      m: 5
    - k: 12
      m: 10
    - k: 12
      m: 15
    null_at: {}
    replicates: null
    x: null
    title: Type I error of the GAMM, by k and m
  sample_size:
    dgp: gamm
    model: gamm
    same_data: false
    grid:
      m:
      - 5
      - 10
      - 15
      - 25
      - 50
      k:
      - 12
      sigma:
      - 0.1
    cells: []
    null_at: {}
    replicates: null
    x: null
    title: Type I error of the GAMM as the groups grow
  student_t:
    dgp: student_t
    model: normal
    same_data: false
    grid:
      nu:
      - 3
      - 5
      - 7
      - 10
      - 15
      - 30
      - .inf
      groups:
      - 50
      - 30
      - 10
    cells: []
    null_at:
      nu: .inf
    replicates: null
    x: null
    title: Heavy tails
  lognormal:
    dgp: lognormal
    model: normal
    same_data: false
    grid:
      sigma:
      - 0.01
      - 0.05
      - 0.1
      - 0.3
      - 0.5
    cells: []
    null_at: null
    replicates: null
    x: null
    title: Log-normal, as printed
  skewed:
    dgp: skewed
    model: normal
    same_data: false
    grid:
      sigma:
      - 0.05
      - 0.1
      - 0.2
      - 0.3
      - 0.4
      - 0.5
      - 0.7
    cells: []
    null_at: null
    replicates: null
    x: null
    title: Skewed
  gennorm:
    dgp: gennorm
    model: normal
    same_data: false
    grid:
      beta:
      - 2
      - 3
      - 4
      - 6
      - 8
      - 16
    cells: []
    null_at:
      beta: 2
    replicates: null
    x: null
    title: Light tails
  betabinomial:
    dgp: betabinomial
    model: binomial
    same_data: false
    grid:
      phi:
      - 20
      - 35
      - 50
      - 75
      - 100
      - 200
      - .inf
      trials:
      - 28
      mu0:
      - 0.598687660112452
    cells: []
    null_at:
      phi: .inf
    replicates: null
    x: null
    title: Binomial model
  negbin:
    dgp: negbin
    model: poisson
    same_data: false
    grid:
      phi:
      - 20
      - 50
      - 100
      - 200
      - 400
      - .inf
    cells: []
    null_at:
      phi: .inf
    replicates: null
    x: null
    title: Poisson model
  nabiximols_betabinomial:
    dgp: nabiximols_betabinomial
    model: binomial_regression
    same_data: false
    grid:
      phi:
      - 15
      - 30
      - 50
      - 100
      - 300
      - .inf
    cells: []
    null_at:
      phi: .inf
    replicates: null
    x: null
    title: Nabiximols, binomial model
  nabiximols_negbin:
    dgp: nabiximols_negbin
    model: poisson_regression
    same_data: false
    grid:
      phi:
      - 15
      - 30
      - 50
      - 100
      - 300
      - .inf
    cells: []
    null_at:
      phi: .inf
    replicates: null
    x: null
    title: Nabiximols, Poisson model
  independent:
    dgp: independent
    model: none
    same_data: false
    grid:
      k:
      - 0.2
      - 0.4
      - 0.6
      - 0.8
      - 1
      - 1.25
      - 1.5
      - 1.75
      - 2
      - 2.5
      - 2.75
      - 3
      family:
      - A
      - B
      - C
      n:
      - 100
    cells: []
    null_at:
      k: 1
    replicates: 100000
    x: null
    title: Independent PITs
extension:
  by_default: true
  experiments:
    size_normal:
      experiment: student_t
      where:
        nu:
        - .inf
        groups:
        - 50
      methods:
      - calibrated
      replicates: 1000
    size_binomial:
      experiment: betabinomial
      where:
        phi:
        - .inf
      methods:
      - calibrated
      replicates: 1000
    size_poisson:
      experiment: negbin
      where:
        phi:
        - .inf
      methods:
      - calibrated
      replicates: 1000
    size_gamm:
      experiment: sample_size
      where:
        m:
        - 5
      methods:
      - calibrated
      replicates: 1000
    power_student_t:
      experiment: student_t
      where:
        groups:
        - 50
      methods:
      - calibrated
      replicates: 1000
    power_skewed:
      experiment: skewed
      where: {}
      methods:
      - calibrated
      replicates: 1000
    power_gennorm:
      experiment: gennorm
      where: {}
      methods:
      - calibrated
      replicates: 1000
    power_binomial:
      experiment: betabinomial
      where:
        phi:
        - 50
        - 100
      methods:
      - calibrated
      replicates: 1000
    power_poisson:
      experiment: negbin
      where:
        phi:
        - 100
        - 400
      methods:
      - calibrated
      replicates: 1000
    integrated_gamm:
      experiment: sample_size
      where:
        m:
        - 5
      methods:
      - integrated
      replicates: 1000
    integrated_student_t:
      experiment: student_t
      where:
        nu:
        - 5
        - .inf
        groups:
        - 50
      methods:
      - integrated
      replicates: 1000
    integrated_skewed:
      experiment: skewed
      where:
        sigma:
        - 0.3
      methods:
      - integrated
      replicates: 1000
    integrated_gennorm:
      experiment: gennorm
      where:
        beta:
        - 8
      methods:
      - integrated
      replicates: 1000
    integrated_binomial:
      experiment: betabinomial
      where:
        phi:
        - 50
        - .inf
      methods:
      - integrated
      replicates: 1000
    integrated_poisson:
      experiment: negbin
      where:
        phi:
        - 100
        - .inf
      methods:
      - integrated
      replicates: 1000
    integrated_nabiximols_binomial:
      experiment: nabiximols_betabinomial
      where:
        phi:
        - 50
        - .inf
      methods:
      - integrated
      replicates: 1000
    integrated_nabiximols_poisson:
      experiment: nabiximols_negbin
      where:
        phi:
        - 50
        - .inf
      methods:
      - integrated
      replicates: 1000
sensitivity:
  replicates: 1000
  only: []
nabiximols_csv: null
