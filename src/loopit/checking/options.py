"""The options of a check, validated before any work."""

import numbers
from dataclasses import dataclass, field
from typing import Any

from loopit.base.errors import InputError
from loopit.base.validate import as_count, as_level
from loopit.base.wording import option
from loopit.checking.findings import TEST_NAMES
from loopit.loo.null_tests import null_size
from loopit.uniformity import pairs

METHODS = ("loo", "spp", "upc", "sequence")
BACKENDS = ("stanli", "cmdstan")
_ALWAYS = ("pot_c", "prit_c", "piet_c", "ks", "ad")


@dataclass(frozen=True)
class Options:
    """See :func:`loopit.check`."""

    test: str | None
    method: str
    alpha: float
    seed: int
    moment_match: int
    calibrate: int
    workers: int
    progress: bool
    one_fit: bool = False
    against: dict[str, Any] = field(default_factory=dict)
    backend: str = "stanli"
    marks: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        as_level(self.alpha)
        as_count(self.workers, option("workers"))
        for name in ("seed", "moment_match", "calibrate"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or value is True or value < 0:
                raise InputError(
                    f"{option(name)} must be a whole number of at least 0, not {value!r}"
                )
        if self.test is not None and self.test not in TEST_NAMES:
            raise InputError(
                f"{option('test')} must be one of {', '.join(TEST_NAMES)}, not {self.test!r}"
            )
        if self.method not in METHODS:
            raise InputError(
                f"{option('method')} must be one of {', '.join(METHODS)}, not {self.method!r}"
            )
        if self.backend not in BACKENDS:
            raise InputError(
                f"{option('backend')} must be {' or '.join(BACKENDS)}, not {self.backend!r}"
            )
        if not isinstance(self.one_fit, bool):
            raise InputError(f"one_fit must be True or False, not {self.one_fit!r}")
        if self.calibrate and self.one_fit:
            raise InputError(
                "--one-fit and --calibrate each choose the verdict, so give one; --calibrate "
                "shows the one-fit p-values too"
            )
        if (self.one_fit or self.against) and self.alpha * (null_size(1, self.alpha) + 1) < 1:
            raise InputError("--one-fit and --against need an alpha of at least 0.0001")
        if self.test == "moments" and not self.one_fit:
            raise InputError("the moments test gives the verdict only with --one-fit")
        if (self.calibrate or self.one_fit) and self.method != "loo":
            raise InputError("only the method loo can be calibrated")
        if self.test == "envelope" and not (self.calibrate or self.one_fit):
            raise InputError(
                "the envelope has a p-value only with --calibrate or --one-fit; to see that of "
                "independent PITs, plot with --envelope"
            )

    def deciding(self, method: str) -> str:
        """The test that gives a method's verdict. The paper pairs UPC with AD."""
        return self.test or ("ad" if method == "upc" else "pot_c")

    def reported(self, method: str) -> list[str]:
        """The tests in a method's table."""
        tests = (*(("ks", "ad") if method == "upc" else _ALWAYS), self.deciding(method))
        return [test for test in dict.fromkeys(tests) if test not in ("envelope", "moments")]

    def check_size(self, n: int) -> None:
        """Meet PITOS's limit on n before the long work rather than after it."""
        if self.test == "pitos":
            pairs.pitos_pairs(n)
