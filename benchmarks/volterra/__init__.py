"""The structural-equation and Volterra models: recovery, false alarms, size and real tables."""
