only: [extra_zeros, zeros_modelled]

experiments:
  zeros_modelled:
    title: Extra zeros, zero-inflated model
    dgp: zero_inflated.py:zero_inflated
    model: zip.stan
    grid: {zeros: 0.2}
    null_at: {}
