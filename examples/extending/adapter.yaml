only: [extra_zeros, zeros_modelled, zeros_adapted]

experiments:
  zeros_adapted:
    title: Extra zeros, zero-inflated model by its adapter
    dgp: zero_inflated.py:zero_inflated
    model: zip_model.py:ZipModel
    grid: {zeros: 0.2}
    null_at: {}
