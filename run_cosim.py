"""Run ocbf-traci from a clone. This is the same program as the installed `ocbf-traci`."""

import sys

from ocbf_traci.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
