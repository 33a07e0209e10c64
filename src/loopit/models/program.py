"""The adapter of a Stan program that needs none written: its likelihood is read from its text."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array, Dataset, Floats
from loopit.base.validate import warn
from loopit.families.family import Terms
from loopit.families.predictive import Predictive
from loopit.models.base import Model
from loopit.readers.stan_data import read_data
from loopit.stan.deriving import derive, read_program
from loopit.stan.program import Program
from loopit.stan.reading.laws import OutcomeLaw
from loopit.stan.reading.rewriting import without_generated


@cache
def model_of(path: Path) -> type[Model]:
    """The model of a Stan program whose outcome is ``y``. It has the file's name."""
    if not path.is_file():
        raise InputError(f"{path} does not exist; paths are relative to the working folder")
    members = {"stan_file": path.resolve(), "__module__": __name__}
    return type(path.stem, (ProgramModel,), members)


class ProgramModel(Model):
    """The DGP's dict is the data. A missing size is taken from a variable that has it."""

    def __init__(self, data: Dataset) -> None:
        super().__init__(data)
        self.tree = read_program(Path(self.stan_file))
        declared, name = self.tree.declared("data"), Path(self.stan_file).name
        if "y" not in declared:
            raise InputError(f"in a study the outcome is y, but {name} has no such data")
        if np.isnan(self.y).any():
            raise InputError(
                f"no new data can be simulated for {name}, since its y is censored, transformed "
                "or a predictor of itself"
            )
        values = {key: data[key] for key in declared if key in data}
        for key, given in list(values.items()):
            outer, own, _ = declared[key].items[0].items
            for size, length in zip((*outer.items, *own.items), np.shape(given), strict=False):
                if size.kind == "name":
                    values.setdefault(size.name, np.array(length))
        self.values = read_data(values)
        if missing := [key for key in declared if key not in self.values]:
            raise InputError(
                f"{name} needs {', '.join(missing)}, but the dataset has only "
                f"{', '.join(data)}; add the numbers to the DGP's dict"
            )

    def stan_data(self) -> dict[str, Any]:
        return self.values

    def predictive(self, draws: dict[str, Floats], rng: np.random.Generator) -> Predictive:
        # This needs CmdStan only for a program that stanli cannot run, and so did not sample.
        code = without_generated(self.tree)
        program = Program(Path(self.stan_file), self.values, 1, code, backend="cmdstan")
        likelihood, verifier = derive(self.tree, program, "y")
        if not likelihood.whole or likelihood.y.shape != self.y.shape:
            raise InputError(f"{self.tree.name} must give each value of y one density")
        verifier.confirm(likelihood, draws)
        for node in likelihood.doubts:
            warn(f"{node.place}: {node.quoted} is taken for a prior; if not, the PITs are wrong")
        law = likelihood.law(draws)
        usual = likelihood.name == "y" and likelihood.plain
        refittable = usual and not (likelihood.feeds or law.sides.any())
        if refittable and law.weights is None and isinstance(law.source, Predictive):
            return law.source
        return _Read(law, refittable)


class _Read(Predictive):
    """A law that is more than one family of y. If it cannot be refitted, its new data are NaN."""

    def __init__(self, law: OutcomeLaw, refittable: bool) -> None:
        self.law, self.refittable, self.shape = law, refittable, law.shape

    def terms(self, y: Array, rows: slice, draws: slice = ALL) -> Terms:
        return self.law.terms(self.law.y, rows, draws)

    def simulate(self, draw: int, rng: np.random.Generator) -> Array:
        return self.law.simulate(draw, rng) if self.refittable else np.full(self.shape[0], np.nan)

    def distribution(self, rows: slice | Array, draws: slice) -> Any:
        raise InputError("this likelihood has no form in SciPy")
