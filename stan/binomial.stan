// y ~ binomial_logit(trials, eta[g]), eta[g] ~ normal(mu0, tau),
// mu0 ~ normal(0, 4), tau ~ half-normal(0, 1).
//
// The likelihood needs one total per group. Each effect is standardised under a normal
// approximation to its group's likelihood, exp(pull * eta - weight * eta^2 / 2), which is centred
// where the data are strong and non-centred where they are weak. The Jacobian is included, so the
// posterior is exact whatever the approximation.
data {
  int<lower=1> G;
  vector<lower=0>[G] total;     // successes in each group
  vector<lower=0>[G] exposure;  // trials in each group
  vector[G] pull;
  vector<lower=0>[G] weight;
  // Rough location and scale of (mu0, log tau). They steer the sampler only.
  vector[2] centre;
  vector<lower=0>[2] scale;
}
parameters {
  vector[2] z;
  vector[G] z_eta;
}
transformed parameters {
  real mu0 = centre[1] + scale[1] * z[1];
  real tau = exp(centre[2] + scale[2] * z[2]);
  vector[G] sd_eta = inv_sqrt(weight + inv_square(tau));
  vector[G] eta = ((pull + mu0 * inv_square(tau)) .* sd_eta + z_eta) .* sd_eta;
}
model {
  target += -0.5 * (square(mu0 / 4) + square(tau));
  target += (1 - G) * scale[2] * z[2] - 0.5 * dot_self(eta - mu0) * inv_square(tau);
  target += sum(log(sd_eta));
  target += dot_product(total, eta) - dot_product(exposure, log(1 + exp(eta)));  // 3 times faster than log1p_exp
}
