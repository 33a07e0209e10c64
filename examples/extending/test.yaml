tests:
  deciles.py:deciles: [loo_cdf, spp]
