run: published-sensitivity
seed: 20260301
replicates: 1000
alpha: 0.05
chunk_size: null
only:
- gamm_smooth
- gamm_draws
- gamm_sigma
- gamm_combined
- binomial_trials
- binomial_mu0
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
  gamm_smooth:
    dgp: gamm
    model: gamm
    same_data: true
    grid:
      smooth:
      - penalised
      - unpenalised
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
    title: The GAMM's smooth
  gamm_draws:
    dgp: gamm
    model: gamm
    same_data: true
    grid:
      sampler.draws:
      - 2000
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
    title: The GAMM with 8000 draws
  gamm_sigma:
    dgp: gamm
    model: gamm
    same_data: true
    grid:
      sigma:
      - 0.05
      - 0.3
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
    title: The GAMM's true σ
  gamm_combined:
    dgp: gamm
    model: gamm
    same_data: true
    grid:
      smooth:
      - unpenalised
      sampler.draws:
      - 1500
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
    title: The unpenalised GAMM with 6000 draws
  binomial_trials:
    dgp: betabinomial
    model: binomial
    same_data: false
    grid: {}
    cells:
    - trials: 10
      phi: 6
    - trials: 10
      phi: 11
    - trials: 10
      phi: 16
    - trials: 10
      phi: 24
    - trials: 10
      phi: 33
    - trials: 10
      phi: 66
    - trials: 10
      phi: .inf
    - trials: 100
      phi: 76
    - trials: 100
      phi: 131
    - trials: 100
      phi: 186
    - trials: 100
      phi: 278
    - trials: 100
      phi: 369
    - trials: 100
      phi: 736
    - trials: 100
      phi: .inf
    null_at:
      phi: .inf
    replicates: null
    x: phi
    title: The binomial model's trials
  binomial_mu0:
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
      mu0:
      - -0.405465108108164
    cells: []
    null_at:
      phi: .inf
    replicates: null
    x: null
    title: The binomial model with μ₀ = logit(0.4)
extension:
  by_default: false
  experiments: {}
sensitivity:
  replicates: null
  only: []
nabiximols_csv: null
