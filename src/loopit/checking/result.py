"""What ``loopit.check`` returns."""

import os
from typing import TYPE_CHECKING, Any

from loopit.checking.findings import Findings
from loopit.checking.summary import as_dict, summarise, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CheckResult(Findings):
    """The `Findings` of a check. ``print`` gives the summary that ``loopit check`` shows."""

    @property
    def verdict(self) -> str:
        """The verdict in a sentence."""
        return verdict(self)

    def __repr__(self) -> str:
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """What ``loopit check --json`` prints. It numbers observations from 1."""
        return as_dict(self)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: "Axes | None" = None,
        tilted: bool = True,
        gamma: float = 0.0,
        envelope: bool = False,
    ) -> "Axes":
        """Draw the colour-coded ECDF, and save it if given a .png, .pdf, .svg or .jpg path.

        The band is that of the refits, or else of the one fit; ``envelope`` draws that of
        independent PITs in place of the latter. Unless ``ax`` is given, a binary outcome's
        calibration curve and the checks against variables get panels below. The ECDF's axes are
        returned. See :func:`loopit.plots.plot_ecdf` for ``tilted`` and ``gamma``.
        """
        from loopit.checking.plot import plot_result

        return plot_result(self, path, ax, tilted=tilted, gamma=gamma, envelope=envelope)
