"""Which choices move Table 1 and the claims: one choice at a time, from Table 1's reading."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopit.plots.choices import choice_figure
from loopit.report import paper, readings
from loopit.report.claims import FAILS, HOLDS
from loopit.report.estimates import Estimate
from loopit.report.evidence import Evidence
from loopit.report.page import LeftOut, Picture
from loopit.report.readings import COMBINED, GAMM_FITS, Choice, Point
from loopit.report.run import DRAWS_COLUMN, Run
from loopit.report.table1 import BEYOND, TableEntry, beyond, compared
from loopit.report.tables import Table
from loopit.report.text import MISSING, count_range, fixed, listed
from loopit.report.verdicts import DEPENDS, Finding

#: The cells at the ends of Table 1's two regimes, where POT-C's entries are followed.
_FOLLOWED = {"k = 48": (48, 10), "m = 15": (12, 15)}
_TITLE = "Which choices move Table 1 and the claims"
_CAPTION = (
    "Each row changes one choice from the baseline, which is Table 1's reading. A choice turns a "
    "claim if, with some setting of the other choices, it alone takes the claim from failing to "
    "holding (+) or back (−)."
)


@dataclass(frozen=True)
class Shift:
    """An entry of Table 1 under a choice, and its change from the baseline's."""

    entry: TableEntry
    base: TableEntry
    change: Estimate

    @property
    def share(self) -> float:
        """Of the baseline's gap from the paper that the change closes, if there is a clear gap."""
        gap = self.base.rate.rate - self.base.printed
        return -self.change.value / gap if abs(self.base.gap) > 2 else math.nan


@dataclass(frozen=True)
class Effect:
    """What one choice does. The baseline has no ``point``."""

    point: Point | None
    choice: Choice
    shifts: Sequence[Shift]
    turned: dict[str, set[str]]

    @property
    def entries(self) -> list[TableEntry]:
        return compared([shift.entry for shift in self.shifts])

    def pot_c(self, cell: tuple[int, int]) -> Shift | None:
        found = (s for s in self.shifts if (s.entry.k, s.entry.m, s.entry.name) == (*cell, "POT-C"))
        return next(found, None)


def effects(run: Run, findings: Sequence[Finding]) -> list[Effect]:
    """The baseline, then each choice that was tried on Table 1 or on a claim."""
    base = readings.baseline(run)
    before = Evidence(run, base, same_data=True)
    found = [Effect(None, Choice("baseline", "baseline"), list(_shifts(before, before)), {})]
    for point in readings.POINTS:
        for choice in (*point.choices, *[COMBINED] * (point is GAMM_FITS)):
            if choice is base[point]:
                continue
            after = Evidence(run, base | {point: choice}, same_data=True)
            shifts = list(_shifts(before, after))
            if point not in after.asked or len(shifts) < len(found[0].shifts):
                shifts = []
            tried = [
                f for f in findings if choice in f.points.get(point, ()) and choice not in f.untried
            ]
            turned = {
                f.claim.name: t for f in findings if (t := f.turns(point, base[point], choice))
            }
            if shifts or tried:
                found.append(Effect(point, choice, shifts, turned))
    return found


def _shifts(before: Evidence, after: Evidence) -> Iterator[Shift]:
    pairs = list(zip(before.table1_methods(), after.table1_methods(), strict=True))
    for (k, m), row in paper.TABLE_1.items():
        scenario = paper.BY_BASIS[k]
        first, second = before.find(scenario, m), after.find(scenario, m)
        for (old, new), printed in zip(pairs, row, strict=True):
            base = first[0].rate(first[1], old) if first else None
            rate = second[0].rate(second[1], new) if second else None
            if base and rate:
                is_same = (first, old) == (second, new)
                change = after.rate(scenario, m, new) - before.rate(scenario, m, old)
                entries = TableEntry(k, m, new, rate, printed), TableEntry(k, m, old, base, printed)
                yield Shift(*entries, Estimate(0.0) if is_same else change)


def agreement_by_setting(found: Sequence[Effect]) -> str:
    """For the report's opening: how many entries are off under each of the GAMM's settings."""
    base, *others = found
    fits = [e for e in others if e.point is GAMM_FITS and e.entries and e.choice is not COMBINED]
    if not fits or not base.entries:
        return ""
    counts = count_range(entry.rate.replicates for e in (base, *fits) for entry in e.entries)
    changed = listed(f"{beyond(effect.entries)} with {effect.choice.label}" for effect in fits)
    return (
        f"The agreement depends on the GAMM's settings. In the sensitivity study, with {counts} "
        f"replicates a cell, the number of entries beyond {BEYOND} standard errors is "
        f"{beyond(base.entries)} with Table 1's settings, {changed}."
    )


def sensitivity_blocks(
    run: Run, findings: Sequence[Finding], found: Sequence[Effect]
) -> list[object]:
    if not any(effect.entries or effect.turned for effect in found):
        return [LeftOut(_TITLE, "it needs Table 1's cells, or a claim, with enough replicates.")]
    tried = {effect.choice for effect in found} | set(readings.baseline(run).values())
    absent = [c.label for p in readings.POINTS for c in p.choices if c not in tried]
    caption = _CAPTION + (f" Not run: {'; '.join(absent)}." if absent else "")
    if COMBINED in tried:
        caption += (
            f" The row “{COMBINED.label}” changes two, which were chosen with the paper's table in "
            "view; it enters no verdict."
        )
    names = [finding.claim.name for finding in findings if finding.verdict == DEPENDS]
    if unturned := [name for name in names if not any(name in e.turned for e in found)]:
        caption += (
            f" No single choice turns {listed(unturned)}; the table of claims says where such a "
            "claim holds and where it fails."
        )
    notes = explanations(found)
    return [*notes, _picture(found, names, caption), replace(_table(found, caption), notes=notes)]


def explanations(found: Sequence[Effect]) -> list[str]:
    """How much of POT-C's gap from the paper each of the GAMM's settings closes."""
    fits = [effect for effect in found if effect.point is GAMM_FITS and effect.entries]
    if not fits:
        return [
            "Other settings of the GAMM were not fitted, so no gap from the paper's Table 1 is "
            "explained here. The target “sensitivity” fits them."
        ]
    paragraphs = []
    for where, cell in _FOLLOWED.items():
        base = found[0].pot_c(cell)
        shifts = {effect.choice: shift for effect in fits if (shift := effect.pot_c(cell))}
        if base is None or math.isnan(base.entry.gap):
            continue
        text = f"At {where} in the sensitivity study, POT-C rejects {_against(base.entry)}."
        for choice, shift in shifts.items():
            text += f" With {choice.label} it changes by {shift.change}{_closing(shift)}."
        stated = [base, *(s for c, s in shifts.items() if DRAWS_COLUMN not in c.changes)]
        best = min((shift.entry for shift in stated), key=lambda entry: abs(entry.gap))
        text += f" At the paper's {paper.DRAWS} draws, the closest of these is {_against(best)}"
        rest = fixed(abs(best.rate.rate - best.printed))
        is_left = "unexplained" if best.is_beyond else f"within {BEYOND} standard errors"
        paragraphs.append(f"{text}, which leaves {rest}, {is_left}.")
    return paragraphs


def _against(entry: TableEntry) -> str:
    return (
        f"{fixed(entry.rate.rate)} against the paper's {fixed(entry.printed)} "
        f"({fixed(abs(entry.gap), 1)} standard errors)"
    )


def _closing(shift: Shift) -> str:
    if shift.change.low <= 0 <= shift.change.high:
        return ", which is no clear change"
    if math.isnan(shift.share):
        return ""
    return f", which {'closes' if shift.share > 0 else 'adds'} {abs(shift.share):.0%} of the gap"


def _signs(verdicts: set[str]) -> str:
    return {HOLDS: "+", FAILS: "−"}[next(iter(verdicts))] if len(verdicts) == 1 else "±"


def _table(found: Sequence[Effect], caption: str) -> Table:
    rows, records = [], []
    for effect in found:
        turned = ", ".join(f"{_signs(to)}{name}" for name, to in effect.turned.items())
        counts = count_range(entry.rate.replicates for entry in effect.entries)
        off = f"{beyond(effect.entries)} of {len(effect.entries)}" if effect.entries else MISSING
        row = [effect.choice.label, turned or MISSING, counts, off]
        for shift in map(effect.pot_c, _FOLLOWED.values()):
            moved = shift and shift.change.terms and not math.isnan(shift.share)
            row.append(fixed(shift.entry.rate.rate) if shift else MISSING)
            row.append(f"{shift.share:z.0%}".replace("-", "−") if shift and moved else MISSING)
        rows.append(row)
        records += _records(effect)
    header = ["Choice", "Claims turned", "Replicates", f"Entries beyond {BEYOND} standard errors"]
    for where, cell in _FOLLOWED.items():
        header += [f"POT-C at {where} (paper: {paper.TABLE_1[cell][1]})", "Gap closed"]
    caption += (
        " “Gap closed” is the change as a share of the baseline's gap from the paper; over 100% "
        "overshoots. The CSV file has every entry, and each change's interval."
    )
    return Table(_TITLE, caption, header, rows, "sensitivity", records, labels=2)


def _records(effect: Effect) -> list[dict[str, Any]]:
    which = {"point": effect.point.name if effect.point else "", "choice": effect.choice.name}
    which |= {"claim": "", "turns_to": ""}
    records = []
    for shift in effect.shifts:
        change = {"change": round(shift.change.value, 12), "gap_closed": shift.share + 0.0}
        interval = {"change_low": shift.change.low, "change_high": shift.change.high}
        records.append(which | shift.entry.record | change | interval)
    return records + [
        which | {"claim": name, "turns_to": " or ".join(sorted(to))}
        for name, to in effect.turned.items()
    ]


def _picture(found: Sequence[Effect], names: Sequence[str], caption: str) -> Picture:
    def point(shift: Shift | None) -> tuple[float, ...]:
        rate = shift.entry.rate if shift else None
        return (rate.rate, rate.ci_low, rate.ci_high) if rate else (math.nan,) * 3

    on_table = [effect for effect in found if effect.entries]
    rates = {
        f"POT-C at {where}": (
            np.array([point(effect.pot_c(cell)) for effect in on_table]),
            paper.TABLE_1[cell][1],
        )
        for where, cell in _FOLLOWED.items()
    }
    counts = {effect.choice.label: beyond(effect.entries) for effect in on_table}
    signs = {
        effect.choice.label: [_signs(effect.turned[n]) if n in effect.turned else "" for n in names]
        for effect in found[1:]
        if effect.choice is not COMBINED and names
    }
    followed = listed(f"(k, m) = {cell}" for cell in _FOLLOWED.values())
    caption = (
        f"The first two panels give POT-C's Type I error at {followed}, with 95% intervals; the "
        f"dashed line is the paper's. {caption}"
        if on_table
        else caption
    )
    heading = f"Entries beyond {BEYOND} SE"
    return Picture(
        "sensitivity", _TITLE, caption, lambda: choice_figure(rates, heading, counts, names, signs)
    )
