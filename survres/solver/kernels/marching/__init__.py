"""Time marching: the renewal equation solved forwards, a panel at a time, for many end times.

No panel depends on anything that comes after it. So all the end times share one pass, each adds
only its last few panels, and its value is the same whichever others are asked for.
"""
