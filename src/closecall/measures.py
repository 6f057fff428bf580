"""The classic measures under their public name. They are defined in `closecall.risk.measures`."""

from closecall.risk.measures import *  # noqa: F403
from closecall.risk.measures import __all__ as __all__
