"""How each tool makes the variables that a check needs."""

_STEPS = {
    "y_rep": {
        "PyMC": "run pm.sample_posterior_predictive(fit, extend_inferencedata=True) for the "
        "observed variable, on the fitted data and all the draws",
        "NumPyro": "call Predictive(model, mcmc.get_samples()) with obs=None, that is without "
        "the observations",
        "Stan": "draw y_rep[n] with the family's _rng function in generated quantities",
        "brms": "use posterior_predict(fit) without ndraws",
    },
    "log_lik": {
        "PyMC": "run pm.compute_log_likelihood(fit)",
        "NumPyro": "use az.from_numpyro(mcmc, log_likelihood=True)",
        "Stan": "set log_lik[n] to the family's _lpdf or _lpmf of y[n] in generated quantities",
        "brms": "use log_lik(fit) without ndraws",
    },
}


def steps(roles: tuple[str, ...], tools: tuple[str, ...]) -> str:
    """Sentences on making these variables with these tools, or with any if none is known."""
    return ". ".join(
        f"In {tool}, {', and '.join(_STEPS[role][tool] for role in roles)}"
        for tool in tools or _STEPS["y_rep"]
    )
