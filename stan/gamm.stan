// y ~ normal(s(x) + mu[g], sigma), mu[g] ~ normal(mu0, tau), in G groups of m,
// mu0 ~ normal(0, 1), sigma and tau ~ exponential(1). The smooth s has a flat linear term and
// penalised coefficients ~ normal(0, lambda), with lambda ~ exponential(5). Unpenalised, they
// are all flat, which is the limit of an infinite lambda.
//
// The group effects are integrated out, and drawn afterwards from their normal conditional.
// That leaves within(coef) / sigma^2 + between(coef) / v in the exponent: two sums of squares,
// with v = tau^2 + sigma^2 / m. The basis is rotated so that, at the rough values sigma_hat and
// v_hat, this is |coef - coef_hat|^2 + residual, while the prior's precision stays diagonal.
// The coefficients are standardised under that diagonal part, and the last line of the model
// adds what it leaves out. So the posterior is exact whatever the rough values are.
data {
  int<lower=2> G;
  int<lower=2> m;
  int<lower=2> P;                 // coefficients, the linear term among them
  int<lower=0, upper=1> penalised;
  vector<lower=0>[P] penalty;     // prior precision at lambda = 1; 0 for the linear term
  vector[P] coef_hat;
  real<lower=0> residual;
  real<lower=0> v_hat;
  real grand_mean;
  // between(coef) = |between_y - between_x * coef|^2 + between_rest, by a QR decomposition.
  int<lower=1> R;
  matrix[R, P] between_x;
  vector[R] between_y;
  real<lower=0> between_rest;
  // Rough location and scale of (mu0, log sigma, log tau, log lambda); sigma_hat is exp(centre[2]).
  vector[3 + penalised] centre;
  vector<lower=0>[3 + penalised] scale;
}
transformed data {
  vector[P] penalised_square = penalty .* square(coef_hat);
}
parameters {
  vector[3 + penalised] z;
  vector[P] z_coef;
}
transformed parameters {
  real mu0 = centre[1] + scale[1] * z[1];
  real sigma = exp(centre[2] + scale[2] * z[2]);
  real tau = exp(centre[3] + scale[3] * z[3]);
  real lambda = positive_infinity();
  if (penalised) {
    lambda = exp(centre[4] + scale[4] * z[4]);
  }
}
model {
  real data_precision = exp(-2 * scale[2] * z[2]);  // (sigma_hat / sigma)^2
  real prior_precision = inv_square(lambda);
  real v = square(tau) + square(sigma) / m;
  vector[P] sd_coef = inv_sqrt(data_precision + prior_precision * penalty);
  vector[P] variance = square(sd_coef);
  vector[P] coef = data_precision * (coef_hat .* variance) + sd_coef .* z_coef;

  target += -0.5 * square(mu0) - sigma - tau;
  // Powers of sigma, tau and lambda, from the normal densities and the Jacobians.
  target += (1 - G * (m - 1)) * scale[2] * z[2] + scale[3] * z[3];
  if (penalised) {
    target += (2 - P) * scale[4] * z[4] - 5 * lambda;
  }
  target += sum(log(sd_coef)) - 0.5 * dot_self(z_coef);
  target += -0.5 * data_precision * (residual + prior_precision * dot_product(penalised_square, variance));
  target += -0.5 * G * (log(v) + square(grand_mean - mu0) / v);
  target += -0.5 * (1 / v - data_precision / v_hat) * (dot_self(between_y - between_x * coef) + between_rest);
}
generated quantities {
  vector[P] coef;
  {
    real data_precision = exp(-2 * scale[2] * z[2]);
    vector[P] sd_coef = inv_sqrt(data_precision + inv_square(lambda) * penalty);
    coef = (data_precision * coef_hat .* sd_coef + z_coef) .* sd_coef;
  }
}
