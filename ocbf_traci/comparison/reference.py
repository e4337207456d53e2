"""Which row each row of a study is compared with."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ocbf_traci.comparison.axes import (
    Row,
    axes_of,
    has_cavs,
    is_human,
    is_number,
    value_text,
)
from ocbf_traci.errors import InputError
from ocbf_traci.own_code import UNCONTROLLED
from ocbf_traci.scenario.validation import suggestion


@dataclass(frozen=True)
class Reference:
    """The user's choice: a label or a controller, values of swept settings, or both."""

    who: str = ""
    values: dict[str, Any] = field(default_factory=dict)

    def admits(self, row: Row) -> bool:
        named = not self.who or self.who in (row["label"], row["controller"])
        held = axes_of(row, self.values)
        return named and all(key in held and row[key] == self.values[key] for key in self.values)


def read_reference(text: str, rows: Sequence[Row], axes: Sequence[str]) -> Reference:
    """From LABEL, KEY=VALUE, or a label followed by such pairs."""
    keys = "|".join(re.escape(key).replace("_", "[_-]") for key in axes)
    who, *pairs = (part.strip() for part in re.split(rf"(?:^|\s)({keys})=", text.strip()))
    names = list(dict.fromkeys(row[key] for key in ("label", "controller") for row in rows))
    if text in names:
        return Reference(text)
    if who and who not in names:
        found = [name for name in names if name.casefold() == who.casefold()]
        if not found:
            labels = ", ".join(dict.fromkeys(row["label"] for row in rows))
            raise InputError(
                f"--reference {text}: this study has no such row. Name one of {labels}, or "
                f"KEY=VALUE for a setting that it varies.{suggestion(who, names)}"
            )
        who = found[0]
    values = {}
    for word, written in zip(pairs[::2], pairs[1::2], strict=True):
        key = word if word in axes else word.replace("-", "_")
        tried = list(dict.fromkeys(row[key] for row in rows if axes_of(row, [key])))
        found = [value for value in tried if _reads_as(written, value)]
        if not found:
            raise InputError(
                f"--reference {text}: this study has no {key} of {written}. "
                f"Name one of {', '.join(map(value_text, tried))}."
            )
        values[key] = found[0]
    reference = Reference(who, values)
    if not any(map(reference.admits, rows)):
        raise InputError(f"--reference {text}: no row has all of that. Leave out a part of it.")
    return reference


def _reads_as(text: str, value: Any) -> bool:
    if not is_number(value):
        return text.casefold() in (str(value).casefold(), value_text(value).casefold())
    try:
        return bool(float(text) == value)
    except ValueError:
        return False


class Peers:
    """Some rows of a study, to be found by the settings that they share with another."""

    def __init__(self, rows: Iterable[Row], axes: Sequence[str]) -> None:
        self._rows, self._axes = list(rows), axes
        self._indexes: dict[tuple[str, ...], dict[Any, dict[Any, list[int]]]] = {}

    def of(self, row: Row) -> list[Row]:
        """Those that agree with it in every setting that concerns both, in their first order."""
        own = tuple(axes_of(row, self._axes))
        if own not in self._indexes:
            index = self._indexes[own] = defaultdict(lambda: defaultdict(list))
            for place, other in enumerate(self._rows):
                shared = tuple(axes_of(other, own))
                index[shared][tuple(other[key] for key in shared)].append(place)
        places = [
            place
            for shared, found in self._indexes[own].items()
            for place in found.get(tuple(row[key] for key in shared), ())
        ]
        return [self._rows[place] for place in sorted(places)]


def references(
    rows: Sequence[Row], best_humans: Sequence[Row], axes: Sequence[str], chosen: Reference | None
) -> list[Row | None]:
    """By default the best humans at the same settings, or else a baseline, or the first row.
    Mixed traffic is compared with its own humans, or their model would count as a gain."""
    controllers = {row["controller"] for row in rows}
    usual = next((name for name in reversed(UNCONTROLLED) if name in controllers), "")
    chosen = chosen or Reference(usual)
    ordered = [*best_humans, *(row for row in rows if not is_human(row))]
    peers = Peers(filter(chosen.admits, ordered), [key for key in axes if key not in chosen.values])

    def reference(row: Row) -> Row | None:
        found = peers.of(row)
        if not chosen.who and chosen.values.keys() & set(axes):
            found = [other for other in found if other["label"] == row["label"]]
        is_mixed = not is_human(row) and row["penetration"] < 1

        def rank(other: Row) -> tuple[bool, int]:
            differs = other["driver"] != row["driver"]
            if is_human(other):
                return False, is_mixed and differs
            return True, differs + (not has_cavs(other))

        return min(found, key=rank, default=None)

    return list(map(reference, rows))
