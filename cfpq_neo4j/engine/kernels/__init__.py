"""The inner loops: functions of arrays and integers that run as plain Python or compiled by Numba."""
