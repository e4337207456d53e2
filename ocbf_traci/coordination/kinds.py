"""Which coordinator a run's settings ask for."""

from ocbf_traci.coordination.coordinator import Coordinator
from ocbf_traci.coordination.paper.coordinator import PaperCoordinator
from ocbf_traci.coordination.slot.scheduler import Scheduler
from ocbf_traci.records import Totals
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues


def coordinator_for(
    network: Network, zone: Zone, queues: Queues, settings: Settings, totals: Totals
) -> Coordinator:
    if settings.controller == "slot":
        return Scheduler(network, zone, queues, settings, totals)
    return PaperCoordinator(network, zone, queues, settings)
