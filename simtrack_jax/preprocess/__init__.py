"""What is done to a recording before tracking: repairs, differences, trends, cycles, scaling and windows."""
