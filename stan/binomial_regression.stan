// y ~ binomial_logit(trials, a[id] + x * beta), a[id] ~ normal(mu0, tau),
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
  // With against = -(mu0 + x * beta), an observation's log-likelihood is
  // y * u + (trials - y) * against - trials * log(exp(u) + exp(against)).
  vector<lower=0>[G] total;   // the factor of u
  vector<lower=0>[C] row_failures;  // the factor of against
  // Two observations of one participant with equal trials share a logarithm. One left over has
  // row C + 1 for its second, with exp(against) = 0, and total makes up for that.
  int<lower=1> N;
  array[N] int<lower=1, upper=G> id;
  array[N] int<lower=1, upper=C> first_row;
  array[N] int<lower=1, upper=C + 1> second_row;
  vector<lower=0>[N] trials;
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
transformed data {
  matrix[C, P + 1] minus_design = -design;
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
  vector[C] against = minus_design * theta;
  target += dot_product(total, u) + dot_product(row_failures, against);
  vector[N] odds = exp(u)[id];
  vector[C + 1] row_odds = append_row(exp(against), 0);
  target += -dot_product(trials, log((odds + row_odds[first_row]) .* (odds + row_odds[second_row])));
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
