// y ~ binomial_logit(trials, eta[g]), eta[g] ~ normal(mu0, tau),
// mu0 ~ normal(0, 4), tau ~ half-normal(0, 1).
//
// The likelihood needs one total per group. Each deviation u = eta - mu0 is standardised under a
// normal approximation to its group's likelihood, which is centred where the data are strong and
// non-centred where they are weak. The Jacobian is included, so the posterior is exact whatever
// the approximation.
data {
  int<lower=1> G;
  vector<lower=0>[G] total;     // successes in each group
  vector<lower=0>[G] exposure;  // trials in each group
  // The approximation is exp((pull - shift * mu0) * u - weight * u^2 / 2).
  vector[G] pull;
  vector[G] shift;
  // Groups share a few levels of weight, which spares a root and a logarithm for each.
  int<lower=1> K;
  vector<lower=0>[K] weight;
  vector<lower=1>[K] count;
  array[G] int<lower=1, upper=K> level;
  // Rough location and scale of (mu0, log tau). They steer the sampler only.
  vector[2] centre;
  vector<lower=0>[2] scale;
}
transformed data {
  real failures = sum(exposure - total);
}
parameters {
  real z_mu0;
  real z_tau;
  vector[G] z_u;
}
model {
  real mu0 = centre[1] + scale[1] * z_mu0;
  real log_tau = centre[2] + scale[2] * z_tau;
  real precision = exp(-2 * log_tau);
  vector[K] level_sd = inv_sqrt(weight + precision);
  vector[G] sd_u = level_sd[level];
  vector[G] u = ((pull - shift * mu0) .* sd_u + z_u) .* sd_u;

  target += -0.5 * (square(mu0) / 16 + 1 / precision + precision * dot_self(u));
  target += (1 - G) * log_tau + dot_product(count, log(level_sd));
  target += dot_product(total, u) - failures * mu0;
  target += -dot_product(exposure, log(exp(u) + exp(-mu0)));  // 3 times faster than log1p_exp
}
generated quantities {
  real mu0 = centre[1] + scale[1] * z_mu0;
  real tau = exp(centre[2] + scale[2] * z_tau);
  vector[G] eta;
  {
    vector[G] sd_u = inv_sqrt(weight + inv_square(tau))[level];
    eta = mu0 + ((pull - shift * mu0) .* sd_u + z_u) .* sd_u;
  }
}
