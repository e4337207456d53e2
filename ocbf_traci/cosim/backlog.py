"""Where CAVs are automated everywhere: have SUMO let a waiting one in at a CAV's headway.

SUMO lets a vehicle in by the rules of its vType's driver, so with no human on the road the flow
would still depend on the humans' model. TraCI cannot insert a vehicle that SUMO has once refused.
So while a CAV waits it has a stand-in type, and it gets its own back before it first moves.
"""

from typing import Any

from ocbf_traci.cosim.vehicle_records import VehicleRecords
from ocbf_traci.settings import Settings

KRAUSS_TYPE = "DEFAULT_TAXITYPE"  # one that is copied can no longer be redefined, and few do that
STAND_IN = "@waiting"  # after the name of the vehicle's own type
COPIED = (
    "VehicleClass",
    "Length",
    "Width",
    "MinGap",
    "MaxSpeed",
    "Accel",
    "EmergencyDecel",
    "Decel",
    "EmissionClass",
    "Mass",
    "ShapeClass",
    "Color",
    "MaxSpeedLat",
)
SHORTEST_TIME_GAP_S = 0.3


class Backlog:
    """The CAVs that wait to enter the network. The user's vTypes stay as they are."""

    def __init__(self, sumo: Any, records: VehicleRecords, settings: Settings) -> None:
        self._sumo, self._api = sumo, sumo.vehicle
        self._records = records
        self._settings = settings
        self._own_types: dict[str, str] = {}  # by vehicle

    def review(self) -> None:
        """Give each CAV that has begun to wait its stand-in type."""
        waiting = self._sumo.simulation.getPendingVehicles()
        self._own_types = {each: self._own_types[each] for each in self._own_types.keys() & waiting}
        for name in waiting:
            record = self._records.by_id.get(name)
            if name in self._own_types or record is None or record.kind != "cav":
                continue
            if "@" not in (own := self._api.getTypeID(name)):  # a type of its own would be lost
                self._own_types[name] = own
                self._set_type(name, self._stand_in_for(own))

    def note_departures(self) -> None:
        """Call it after each of SUMO's steps, before anything is read of a new vehicle."""
        for name in self._sumo.simulation.getDepartedIDList() if self._own_types else ():
            self._restore(name)

    def restore_all(self) -> None:
        for name in self._sumo.simulation.getPendingVehicles():
            self._restore(name)

    def _restore(self, name: str) -> None:
        own = self._own_types.pop(name, None)
        if own and self._api.getTypeID(name).startswith(own + STAND_IN):  # or a script has set one
            self._set_type(name, own)

    def _set_type(self, name: str, vtype: str) -> None:
        """SUMO would draw a new speed factor."""
        factor = self._api.getSpeedFactor(name)
        self._api.setType(name, vtype)
        self._api.setSpeedFactor(name, factor)

    def _stand_in_for(self, own: str) -> str:
        types, settings = self._sumo.vehicletype, self._settings
        stand_in = krauss_stand_in(self._sumo, own, own + STAND_IN)
        # SUMO's time gap starts after the leader's body and minGap. A headway includes them.
        spacing = types.getLength(own) + types.getMinGap(own) - settings.standstill_gap
        time_gap = settings.headway - spacing / min(types.getMaxSpeed(own), settings.v_max)
        types.setTau(
            stand_in, max(time_gap, SHORTEST_TIME_GAP_S, self._sumo.simulation.getDeltaT())
        )
        return stand_in


def krauss_stand_in(sumo: Any, own: str, name: str) -> str:
    """Make a vType with the body and the engine of another, and SUMO's default driver."""
    types = sumo.vehicletype
    if name not in types.getIDList():
        types.copy(KRAUSS_TYPE, name)
    for key in COPIED:
        getattr(types, "set" + key)(name, getattr(types, "get" + key)(own))
    return name
