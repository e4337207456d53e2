"""The slot coordinator's tuned numbers, each with what it trades."""

# Leaving sooner costs a vehicle energy, and leaves more road for those still to come.
TIME_PRICE = 1.0  # added to β, as a share of it
LEAST_TIME_WEIGHT = 0.5  # stands for β in that price when time itself is nearly free
WIDE_MARGIN_TIME_WEIGHT = 2.5  # and this one under noise or delay
CHEAP_TIME_WEIGHT = 4.0  # below this β, a vehicle gives up more and more road to save energy
# The acceleration with which an arc ends, m/s²: what a little more speed is worth there.
SPEED_REWARD = 0.2  # at the zone's end
EARLY_SPEED_REWARD = 1.0  # with more of the zone to drive; less if time is cheap
AT_THE_END_M = 30.0

MARGIN_M = 0.25  # beyond the guard's need: wasted road, against a guard that has to step in
HUMAN_MARGIN_S = 0.2  # the same behind a human, whose time is only a forecast
CLOSING_MPS = 2.0  # over its partner's speed, at a slot: a brisk exit, against braking after it
NEAREST_GOAL_S = 1.5  # a nearer change of limit would make a harsh arc
EARLY_SHARE = 2.0  # time lost on a slow road, against its share by length, spares the fast one

# In seconds of travel time. A change of lane must gain more than these cost.
CROSSING_COST_S = 0.3  # for each link that a path crosses
CHANGE_COST_S = 0.3
WORTH_SWAPPING_AT_SPEED_S = 2.0  # for two to trade places at a merge, among humans
# Of the zone that is left, to open a gap in when time is free. That takes gentler braking, but
# leaves a hole in the old lane.
LONGEST_RUN_UP_SHARE = 0.8
SWITCHING_GAIN_S = 1.0  # to go back on a choice


def haste(time_weight: float) -> float:
    """From 0 where time is free, to 1 where it is not cheap."""
    return min(1.0, time_weight / CHEAP_TIME_WEIGHT)
