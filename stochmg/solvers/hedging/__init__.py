"""Progressive hedging. mpi-sppy runs the iteration on stubs, and highspy holds the scenarios.

Only `driver` and `wheel` import mpi-sppy, and they are imported when a search starts.
"""
