"""Studies: every method against a reference, over many scenarios, resumably."""

from .checkpoints import exclusive
from .conduct import Forecast, forecast, rerun, study
from .findings import Study

__all__ = ["Forecast", "Study", "exclusive", "forecast", "rerun", "study"]
