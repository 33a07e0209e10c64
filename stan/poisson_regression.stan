// y ~ poisson_log(a[id] + x * beta), a[id] ~ normal(mu0, tau),
// mu0 and beta ~ normal(0, 5), tau ~ half-normal(0, 1.5).
//
// Each deviation u = a - mu0 is standardised given tau and theta = (mu0, beta), under a normal
// approximation to its participant's likelihood, and theta is decorrelated. The Jacobian is
// included, so the posterior is exact whatever the approximation.
data {
  int<lower=1> G;             // participants
  int<lower=1> P;             // coefficients
  int<lower=1> C;             // distinct rows of the design matrix
  matrix[C, P + 1] design;    // those rows, after a 1 for mu0
  vector<lower=0>[G] total;   // the sum of y by participant
  vector<lower=0>[C] row_total;  // and by design row
  matrix<lower=0>[G, C] visits;  // observations by participant and design row
  // The approximation is exp((pull - shift * theta) * u - weight * u^2 / 2).
  vector[G] pull;
  matrix[G, P + 1] shift;
  // Participants share a few levels of weight, which spares a root and a logarithm for each.
  int<lower=1> K;
  vector<lower=0>[K] weight;
  vector<lower=1>[K] count;
  array[G] int<lower=1, upper=K> level;
  // Rough location and scale of theta and of log tau. They steer the sampler only.
  vector[P + 1] centre;
  matrix[P + 1, P + 1] scale;
  real tau_centre;
  real<lower=0> tau_scale;
}
parameters {
  real z_tau;
  vector[P + 1] z;
  vector[G] z_u;
}
model {
  vector[P + 1] theta = centre + scale * z;
  real log_tau = tau_centre + tau_scale * z_tau;
  real precision = exp(-2 * log_tau);
  vector[K] level_sd = inv_sqrt(weight + precision);
  vector[G] sd_u = level_sd[level];
  vector[G] u = ((pull - shift * theta) .* sd_u + z_u) .* sd_u;

  target += -0.5 * (dot_self(theta) / 25 + 1 / (2.25 * precision) + precision * dot_self(u));
  target += (1 - G) * log_tau + dot_product(count, log(level_sd));
  vector[C] fixed = design * theta;
  target += dot_product(total, u) + dot_product(row_total, fixed);
  target += -dot_product(exp(u), visits * exp(fixed));
}
generated quantities {
  real tau = exp(tau_centre + tau_scale * z_tau);
  real mu0;
  vector[P] beta;
  vector[G] a;
  {
    vector[P + 1] theta = centre + scale * z;
    vector[G] sd_u = inv_sqrt(weight + inv_square(tau))[level];
    mu0 = theta[1];
    beta = tail(theta, P);
    a = mu0 + ((pull - shift * theta) .* sd_u + z_u) .* sd_u;
  }
}
