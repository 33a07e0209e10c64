"""The observation models by name: Stan's, and those for which brms writes functions."""

import re

from loopit.families.categories import CATEGORIES
from loopit.families.continuous import CONTINUOUS
from loopit.families.discrete import DISCRETE
from loopit.families.family import Family
from loopit.families.forms import hurdle, rearranged, zero_inflated, zero_one_inflated

FAMILIES = CONTINUOUS | DISCRETE | CATEGORIES

_BETA = rearranged(FAMILIES["beta_proportion"], ("mu", "phi"), lambda *same: same)
_OTHER_NAMES = {
    "inv_gaussian_vector": FAMILIES["inv_gaussian"],
    "von_mises_real": FAMILIES["von_mises"],
    "von_mises_vector": FAMILIES["von_mises"],
    "zero_one_inflated_beta": zero_one_inflated(_BETA),
}
#: What brms means by these names after zero_inflated_ or hurdle_.
_BRMS_BASES = {
    "beta": _BETA,
    "binomial_blogit": FAMILIES["binomial_logit"],
    "neg_binomial": FAMILIES["neg_binomial_2"],
    "neg_binomial_log": FAMILIES["neg_binomial_2_log"],
    "beta_binomial": rearranged(
        FAMILIES["beta_binomial"],
        ("trials", "mu", "phi"),
        lambda trials, mu, phi: (trials, mu * phi, (1 - mu) * phi),
    ),
}


def find_family(name: str) -> Family | None:
    """By the name of its function in Stan or in brms, without ``_lpdf`` or ``_lpmf``."""
    if not (match := re.fullmatch(r"(zero_inflated|hurdle)_(\w+)", name)):
        return FAMILIES.get(name) or _OTHER_NAMES.get(name)
    form, rest = hurdle if match[1] == "hurdle" else zero_inflated, match[2]
    if form is hurdle and rest.startswith("cumulative_") and rest in FAMILIES:
        return rearranged(
            hurdle(FAMILIES[rest]),
            ("mu", "hu", "disc", "thres"),
            lambda mu, hu, disc, thres: (mu, disc, thres, hu),
            vectors=(3,),
        )
    bases = FAMILIES | _BRMS_BASES
    del bases["binomial_logit"]  # to brms, that logit is of the extra zeros
    for base, logit in ((rest, False), (rest.removesuffix("_logit"), True)):
        if base in bases:
            return form(bases[base], logit)
    return None
