run: zeros
replicates: 10
only: [extra_zeros]

experiments:
  extra_zeros:
    title: Extra zeros, Poisson model
    dgp: zero_inflated.py:zero_inflated
    model: poisson
    grid: {zeros: [0, 0.05, 0.2]}
    null_at: {zeros: 0}
