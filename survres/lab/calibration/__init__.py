"""From any model and a lab's tables to estimates, their uncertainty, and a fitted spec."""

from survres.lab.calibration.calls import calibrate
from survres.lab.calibration.results import Calibration

__all__ = ["Calibration", "calibrate"]
