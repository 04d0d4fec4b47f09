"""Random inputs, two engines, replication and confidence bands."""
