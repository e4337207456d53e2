"""Who goes when: the order, the queue tables, lane choice and slots. Imports nothing of SUMO."""
