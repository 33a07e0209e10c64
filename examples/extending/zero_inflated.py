import numpy as np


def zero_inflated(rng, *, zeros: float, groups: int = 20, m: int = 5):
    """Poisson counts in groups, of which a share `zeros` is replaced by 0."""
    group = np.repeat(np.arange(groups), m)
    mean = np.exp(rng.normal(1.5, 0.5, groups))[group]
    y = rng.poisson(mean) * (rng.random(len(group)) >= zeros)
    return {"y": y, "group": group + 1, "G": groups}
