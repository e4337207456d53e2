"""The only code that touches traci or libsumo."""
