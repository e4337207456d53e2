"""What every case of the campaign needs, loaded once in the process that each is forked from."""

import gc

import libsumo  # noqa: F401

import benchmarks.campaign_trial  # noqa: F401
from ocbf_traci.scenario.sumocfg import _known_options
from ocbf_traci.study.inputs import versions

_known_options()  # it starts sumo to ask
versions()
gc.freeze()
