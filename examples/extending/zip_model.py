import numpy as np
from scipy import stats

from loopit.models import Model


class ZipFamily(stats.rv_discrete):
    """SciPy has no zero-inflated Poisson distribution."""

    def _pmf(self, y, theta, mean):
        return theta * (y == 0) + (1 - theta) * stats.poisson.pmf(y, mean)

    def _cdf(self, y, theta, mean):
        return theta + (1 - theta) * stats.poisson.cdf(y, mean)

    def _ppf(self, q, theta, mean):
        return stats.poisson.ppf((q - theta).clip(0) / (1 - theta), mean).clip(0)


class ZipModel(Model):
    stan_file = "zip_sums.stan"
    counts = True

    def __init__(self, data):
        super().__init__(data)
        self.group = np.unique(data["group"], return_inverse=True)[1]

    def stan_data(self):
        return {
            "G": self.group.max() + 1,
            "zeros": np.bincount(self.group, self.y == 0),
            "positives": np.bincount(self.group, self.y > 0),
            "total": np.bincount(self.group, self.y),
        }

    def predictive(self, draws, rng):
        mean = np.exp(draws["eta"][:, self.group])  # draws × observations
        return ZipFamily()(draws["theta"][:, None], mean)
