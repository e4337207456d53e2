"""The constraints that a CAV finds with its own sensors.

A source is a function of a traversal and the scene. Its ``Finding`` says when it is due again. All
are also asked when the CAV has a new lane or a new leader, and every few seconds. To add a source,
list it here: the guard, the view, the log and the search for deadlocks need no change.
"""

from ocbf_traci.safety.sources import ahead, humans, lines, obstacles, passing, signals, standing
from ocbf_traci.safety.traversal import (
    NO_LANES,
    NOTHING,
    SETTLED_REVIEW_S,
    Duties,
    Scene,
    Traversal,
)
from ocbf_traci.traffic.vehicle import ROUNDING_S

SOURCES = (
    ahead.leader,
    ahead.lanes_ahead,
    humans.humans_first,
    lines.lines,
    signals.signals,
    obstacles.obstacles,
    standing.standing_bodies,
    passing.humans_beside,
)


def sense(traversal: Traversal, scene: Scene) -> None:
    """Ask the sources that are due, and replace the sensed duties if an answer has changed."""
    now, findings = scene.now, traversal.findings
    if not findings:
        findings += [NOTHING] * len(SOURCES)
    if asks_all := now >= traversal.review_s:
        traversal.review_s = now + SETTLED_REVIEW_S - ROUNDING_S
        traversal.watched = traversal.watched_for_humans = NO_LANES
    due_s, has_news = traversal.review_s, False
    for index, finding in enumerate(findings):
        if asks_all or now >= finding.due_s:
            before, finding = finding, SOURCES[index](traversal, scene)
            if finding is before:
                continue
            findings[index] = finding
            if finding.constraints or finding.partners or before.constraints or before.partners:
                has_news = has_news or finding[:2] != before[:2]
            if finding.lanes:
                traversal.watched |= finding.lanes
            if finding.human_lanes and (asks_all or finding.human_lanes is not before.human_lanes):
                traversal.watched_for_humans |= finding.human_lanes
        if finding.due_s < due_s:
            due_s = finding.due_s
    traversal.due_s = due_s
    if has_news:
        traversal.sensed = Duties(
            tuple([each for finding in findings for each in finding.constraints]),
            tuple([each for finding in findings for each in finding.partners]),
        )
