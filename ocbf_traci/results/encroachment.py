"""Post-encroachment time: from one vehicle's leaving a conflict point to the next's arrival."""

from collections import deque

from ocbf_traci.records import Occupation, Totals, VehicleRecord
from ocbf_traci.results.driven_path import DrivenPath
from ocbf_traci.road.model import Link

LONGEST_S = 10.0  # vehicles that pass further apart did not meet
HALF_WIDTH_M = 0.9  # a crossing path is as wide as a car; a merge is a point
EXTRAPOLATED_S = 3.0  # a passage ends with its front, so the rear's leaving may be an estimate
REMEMBERED = 16  # vehicles for each point: they are measured nearly in the order that they passed


def note_encroachments(course: DrivenPath, record: VehicleRecord, totals: Totals) -> None:
    """Both vehicles of a pair get the time, whichever of them is measured later."""
    for link, line in course.links():
        if not link.conflicts:
            continue
        places: list[float] = []
        for conflict in link.conflicts:
            at, reach = line + conflict.at, 0.0 if conflict.merges else HALF_WIDTH_M
            places += (at - reach, at + reach + (record.length_m or 0.0))
        times_s, own = course.times_at(places), _key(link)
        for conflict, enter_s, leave_s in zip(
            link.conflicts, times_s[::2], times_s[1::2], strict=True
        ):
            if not course.first_s < enter_s <= course.last_s + EXTRAPOLATED_S * conflict.merges:
                continue
            known = leave_s <= course.last_s + EXTRAPOLATED_S
            other = _key(conflict.other)
            occupation = Occupation(record, enter_s, leave_s if known else None)
            for foe in totals.occupations.get((other, own), ()):
                if enter_s < (foe.leave_s or foe.enter_s) + LONGEST_S and foe.record is not record:
                    _meet(occupation, foe, crosses=not conflict.merges)
            if (own, other) not in totals.occupations:
                totals.occupations[own, other] = deque(maxlen=REMEMBERED)
            totals.occupations[own, other].append(occupation)


def _meet(one: Occupation, other: Occupation, crosses: bool) -> None:
    first, second = (one, other) if one.enter_s < other.enter_s else (other, one)
    if first.leave_s is not None:
        time_s = max(0.0, second.enter_s - first.leave_s)
        for record in (one.record, other.record) if time_s < LONGEST_S else ():
            if record.min_pet_s is None or time_s < record.min_pet_s:
                record.min_pet_s = time_s
            if crosses and (
                record.min_crossing_pet_s is None or time_s < record.min_crossing_pet_s
            ):
                record.min_crossing_pet_s = time_s


def _key(link: Link) -> tuple[int, int]:
    return link.source.number, link.target.number
