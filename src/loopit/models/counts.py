"""Binomial and Poisson models with varying intercepts, without and with covariates."""

from abc import abstractmethod
from collections import defaultdict
from itertools import zip_longest
from types import MappingProxyType
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.resources import STAN
from loopit.base.types import Array, Dataset, Floats
from loopit.families.predictive import Predictive
from loopit.families.table import FAMILIES
from loopit.models.approximation import (
    Approximation,
    approximate,
    binomial_moments,
    poisson_moments,
)
from loopit.models.base import Model, as_counts, column, group_index


class Counts(Model):
    """Binomial out of ``trials``, or else Poisson, for which ``exposure`` is 1."""

    counts = True
    binomial = False
    # The parameters are standardised, so warm-up has only a step size to find.
    settings = MappingProxyType({"warmup": 50, "adapt_delta": 0.75})

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        self.group = group_index(data)
        self.exposure = np.ones_like(self.y)
        if self.binomial:
            self.exposure = as_counts(column(data, "trials"), "trials")
            wrong = np.flatnonzero(self.y > self.exposure)
            if wrong.size:
                raise InputError(
                    f"y must not exceed trials, but observation {wrong[0] + 1} is "
                    f"{self.y[wrong[0]]} out of {self.exposure[wrong[0]]}"
                )

    @abstractmethod
    def linear_predictor(self, draws: dict[str, Floats]) -> Floats:
        """Observations × draws."""

    def predictive(self, draws: dict[str, Floats], rng: np.random.Generator) -> Predictive:
        return self.at(self.linear_predictor(draws))

    def at(self, eta: Floats) -> Predictive:
        """The distribution of ``y`` given its linear predictor."""
        if self.binomial:
            return Predictive(FAMILIES["binomial_logit"], self.exposure[:, None], eta)
        return Predictive(FAMILIES["poisson_log"], eta)

    def _approximate(
        self, y: Array, exposure: Array, group: Array, design: Floats, **priors: float
    ) -> Approximation:
        start = np.log((y + 0.5) / (exposure - y + 0.5 if self.binomial else exposure))
        moments = binomial_moments if self.binomial else poisson_moments
        return approximate(y, exposure, group, design, start=start, moments=moments, **priors)


class PoissonModel(Counts):
    """Needs ``y`` and ``group``."""

    stan_file = STAN / "poisson.stan"
    monitor = ("mu0", "tau", "eta")

    def stan_data(self) -> dict[str, Any]:
        total, exposure = np.bincount(self.group, self.y), np.bincount(self.group, self.exposure)
        groups = len(total)
        rough = self._approximate(
            total, exposure, np.arange(groups), np.empty((groups, 0)), coef_sd=4, tau_sd=1
        )
        return vars(rough) | {
            "G": groups,
            "K": len(rough.count),
            "total": total,
            "exposure": exposure,
            "shift": rough.shift[:, 0],
            "centre": [rough.centre[0], rough.tau_centre],
            "scale": [rough.scale[0, 0], rough.tau_scale],
        }

    def linear_predictor(self, draws: dict[str, Floats]) -> Floats:
        return np.ascontiguousarray(draws["eta"].T)[self.group]


class BinomialModel(PoissonModel):
    """Needs ``y``, ``trials`` and ``group``."""

    stan_file = STAN / "binomial.stan"
    binomial = True


class Regression(Counts):
    """Also needs ``design``: observations × covariates, without an intercept."""

    monitor = ("mu0", "tau", "beta", "a")
    # At 0.8 the step is just too short for 7 leapfrog steps to turn, which doubles the cost.
    settings = MappingProxyType({"warmup": 50, "adapt_delta": 0.6})

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        self.design = column(data, "design", ndim=2).astype(float)
        self.distinct, self.design_row = np.unique(self.design, axis=0, return_inverse=True)

    def stan_data(self) -> dict[str, Any]:
        rough = self._approximate(
            self.y, self.exposure, self.group, self.design, coef_sd=5, tau_sd=1.5
        )
        return vars(rough) | {
            "G": self.group.max() + 1,
            "P": self.design.shape[1],
            "C": len(self.distinct),
            "K": len(rough.count),
            "design": np.insert(self.distinct, 0, 1, axis=1),
            "total": np.bincount(self.group, self.y),
        }

    def linear_predictor(self, draws: dict[str, Floats]) -> Floats:
        eta = np.ascontiguousarray(draws["a"].T)[self.group]
        eta += self.design @ draws["beta"].T
        return eta


class BinomialRegression(Regression):
    stan_file = STAN / "binomial_regression.stan"
    binomial = True

    def stan_data(self) -> dict[str, Any]:
        alike, nobody = defaultdict(list), len(self.distinct)
        for group, trials, row in zip(self.group, self.exposure, self.design_row, strict=True):
            alike[group, trials].append(row)
        pairs = [
            (*key, *pair)
            for key, rows in alike.items()
            for pair in zip_longest(rows[::2], rows[1::2], fillvalue=nobody)
        ]
        group, trials, first, second = np.array(pairs).T
        shared = super().stan_data()
        return shared | {
            "total": shared["total"] + np.bincount(group, trials * (second == nobody)),
            "row_failures": np.bincount(self.design_row, self.exposure - self.y),
            "N": len(pairs),
            "id": group + 1,
            "first_row": first + 1,
            "second_row": second + 1,
            "trials": trials,
        }


class PoissonRegression(Regression):
    stan_file = STAN / "poisson_regression.stan"
    settings = MappingProxyType({"warmup": 50, "adapt_delta": 0.65})

    def stan_data(self) -> dict[str, Any]:
        visits = np.zeros((self.group.max() + 1, len(self.distinct)))
        np.add.at(visits, (self.group, self.design_row), 1)
        return super().stan_data() | {
            "visits": visits,
            "row_total": np.bincount(self.design_row, self.y),
        }
