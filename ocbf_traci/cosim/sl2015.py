"""Keep SUMO from warning at every step about a commanded SL2015 vehicle.

Without sublanes, that model's wish to stay where it is in its lane loses its reason on the way, and
SUMO says so for any vehicle that TraCI has ever touched. A vehicle that is slightly off its place
has no such wish, and without sublanes it never moves there.
"""

from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import is_libsumo, refusal_of

OFFSET_M = 0.005  # SUMO overlooks a millimetre for each second between a driver's decisions


class Sl2015Silencer:
    """Moves an SL2015 vehicle slightly off its lane's centre, where there are no sublanes."""

    def __init__(self, sumo: Any) -> None:
        self._api = sumo.vehicle
        self._refusal = refusal_of(sumo)
        self._refusals_are_logged = not is_libsumo(sumo)
        self._sublanes = options.number(sumo.simulation.getOption, "lateral-resolution", -1) > 0
        self._types: dict[str, bool] = {}

    def silence(self, name: str) -> None:
        api = self._api
        if self._sublanes or not self._is_sl2015(name):
            return
        if api.getLateralAlignment(name) == "arbitrary":  # which is content anywhere
            api.setLateralAlignment(name, "center")
        if abs(api.getLateralLanePosition(name)) < OFFSET_M:
            api.setLateralLanePosition(name, OFFSET_M)

    def _is_sl2015(self, name: str) -> bool:
        kind = self._api.getTypeID(name).partition("@")[0]
        if kind not in self._types:
            self._types[kind] = self._has_sublane_parameters(name)
        return self._types[kind]

    def _has_sublane_parameters(self, name: str) -> bool:
        """TraCI cannot name a vehicle's model. Over a socket, a refused question shows as an error
        in the user's log, so the usual model is first told by its default of no look-ahead."""
        ask = self._api.getParameter
        try:
            if self._refusals_are_logged and not float(
                ask(name, "laneChangeModel.lcSpeedGainLookahead")
            ):
                return False
            ask(name, "laneChangeModel.lcSublane")
        except self._refusal:
            return False
        return True
