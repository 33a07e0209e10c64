// y ~ binomial_logit(trials, a[id] + x * beta), a[id] ~ normal(mu0, tau),
// mu0 and beta ~ normal(0, 5), tau ~ half-normal(0, 1.5).
//
// Each intercept is standardised given beta, mu0 and tau, under a normal approximation to its
// participant's likelihood, and (mu0, beta) are decorrelated. The Jacobian is included, so the
// posterior is exact whatever the approximation.
data {
  int<lower=1> G;             // participants
  int<lower=1> P;             // coefficients
  int<lower=1> C;             // distinct rows of the design matrix
  matrix[C, P] design;
  vector<lower=0>[G] total;   // the sum of y by participant
  vector[P] design_total;     // the whole design matrix's transpose times y
  int<lower=1> N;
  array[N] int<lower=1, upper=G> id;
  array[N] int<lower=1, upper=C> design_row;
  vector<lower=0>[N] trials;
  // The approximation is exp((pull - shift * beta) * a - weight * a^2 / 2).
  vector[G] pull;
  matrix[G, P] shift;
  vector<lower=0>[G] weight;
  // Rough location and scale of (mu0, beta) and of log tau. They steer the sampler only.
  vector[P + 1] centre;
  matrix[P + 1, P + 1] scale;
  real tau_centre;
  real<lower=0> tau_scale;
}
parameters {
  real z_tau;
  vector[P + 1] z;
  vector[G] z_a;
}
transformed parameters {
  real tau = exp(tau_centre + tau_scale * z_tau);
  vector[P + 1] theta = centre + scale * z;
  real mu0 = theta[1];
  vector[P] beta = tail(theta, P);
  vector[G] sd_a = inv_sqrt(weight + inv_square(tau));
  vector[G] a = ((pull - shift * beta + mu0 * inv_square(tau)) .* sd_a + z_a) .* sd_a;
}
model {
  target += -0.5 * (dot_self(theta) / 25 + square(tau / 1.5));
  target += (1 - G) * tau_scale * z_tau - 0.5 * dot_self(a - mu0) * inv_square(tau);
  target += sum(log(sd_a));
  target += dot_product(total, a) + dot_product(design_total, beta);
  // One exponential per participant and design row, rather than per observation.
  vector[G] odds = exp(a);
  vector[C] odds_ratio = exp(design * beta);
  target += -dot_product(trials, log(1 + odds[id] .* odds_ratio[design_row]));
}
