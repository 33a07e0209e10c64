"""The name, colour, marker and line of every (PIT, test) pair, the same in all figures."""

import zlib
from typing import Any, NamedTuple

from loopit.plots.style import COLOURS

_INDIGO, _WINE, _OLIVE, _TEAL = "#332288", "#882255", "#999933", "#117733"  # Tol's muted scheme

#: Each built-in test's name, colour and marker.
TESTS = {
    "pot_c": ("POT-C", COLOURS["vermilion"], "o"),
    "prit_c": ("PRIT-C", COLOURS["orange"], "^"),
    "piet_c": ("PIET-C", COLOURS["blue"], "s"),
    "ks": ("KS", COLOURS["grey"], "v"),
    "ad": ("AD", COLOURS["green"], "D"),
    "ks_r": ("KS-R", COLOURS["grey"], "H"),
    "ad_r": ("AD-R", COLOURS["green"], "d"),
    "cvm": ("Cramér–von Mises", COLOURS["sky"], "<"),
    "watson": ("Watson", COLOURS["purple"], ">"),
    "envelope": ("Envelope", COLOURS["black"], "x"),
    "pitos": ("PITOS", _INDIGO, "P"),
    "pot_c_calibrated": ("Calibrated POT-C", _WINE, "p"),
    "envelope_calibrated": ("Calibrated envelope", _OLIVE, "h"),
    "pot_c_one_fit": ("One-fit POT-C", COLOURS["orange"], "*"),
    "envelope_one_fit": ("One-fit envelope", COLOURS["sky"], "8"),
    "moments_one_fit": ("One-fit moments", _TEAL, "X"),
}
#: Pairs that figures set against the same test on other PITs have colours of their own.
_DISTINCT = {
    ("upc", "ks"): (COLOURS["sky"], "X"),
    ("upc", "ad"): (COLOURS["purple"], "d"),
    ("upc", "ks_r"): (COLOURS["sky"], "P"),
    ("upc", "ad_r"): (COLOURS["purple"], "D"),
    ("spp", "pot_c"): (_INDIGO, "o"),
    ("posterior_cdf", "pot_c"): (COLOURS["black"], "o"),
    ("posterior_rank", "pot_c"): (_OLIVE, "o"),
    ("posterior_cdf", "piet_c"): (COLOURS["sky"], "s"),
}
_USER_COLOURS, _USER_MARKERS = (COLOURS["black"], _TEAL, _WINE, _OLIVE, _INDIGO), "*8H"
#: Each kind of PIT's dashes and marker fill, in the order that tables list them.
PITS: dict[str, tuple[Any, str]] = {
    "loo_cdf": ("-", "full"),
    "loo_rank": ((0, (4, 1.5)), "none"),
    "loo_integrated": ((0, (6, 1, 1, 1, 1, 1)), "top"),
    "posterior_cdf": ((0, (1, 1)), "left"),
    "posterior_rank": ((0, (1, 2.5)), "bottom"),
    "spp": ((0, (5, 1.2, 1, 1.2)), "right"),
    "upc": ("-", "full"),
    "independent": ("-", "full"),
}


class Method(NamedTuple):
    """A test applied to a kind of PIT."""

    pit: str
    test: str

    @property
    def test_name(self) -> str:
        return TESTS[self.test][0] if self.test in TESTS else self.test

    @property
    def label(self) -> str:
        if self.pit in ("spp", "upc"):
            return f"{self.pit.upper()} + {self.test_name}"
        return self.test_name if self.pit == "independent" else f"{self.test_name} ({self.pit})"

    @property
    def style(self) -> dict[str, Any]:
        """Keyword arguments of ``Axes.plot``. A user's test gets its look from its name."""
        if self in _DISTINCT:
            colour, marker = _DISTINCT[self]
        elif self.test in TESTS:
            colour, marker = TESTS[self.test][1:]
        else:
            code = zlib.crc32(self.test.encode())
            colour = _USER_COLOURS[code % len(_USER_COLOURS)]
            marker = _USER_MARKERS[code % len(_USER_MARKERS)]
        dashes, fill = PITS[self.pit]
        return {
            "color": colour,
            "marker": marker,
            "linestyle": dashes,
            "fillstyle": "full" if fill == "none" else fill,
            "markerfacecolor": "white" if fill == "none" else colour,
            "markerfacecoloralt": "white",
            "markeredgewidth": 0.8,
            "markersize": 4,
        }
