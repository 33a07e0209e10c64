import numpy as np
from scipy import stats


def deciles(u):
    """Pearson's chi-squared test of the PITs' counts in ten equal bins."""
    counts, _ = np.histogram(u, bins=10, range=(0, 1))
    return stats.chisquare(counts).pvalue
