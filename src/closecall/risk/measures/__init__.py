"""The classic measures, as functions over arrays. docs/measures.md defines each.

Most take two `States`, whose arrays broadcast, and return one value for each pair. `inf` means
never, and NaN undefined. `table` applies them to a whole recording.
"""

from closecall.risk.measures.effort import btn, delta_v, drac, rss, stn
from closecall.risk.measures.encroachment import pet
from closecall.risk.measures.last_moment import ttb, ttr, tts
from closecall.risk.measures.nearness import dce, gap, mttc, tet, thw, tit, ttc, ttce
from closecall.risk.measures.over_time import NAMES, table
from closecall.risk.measures.states import States

__all__ = [
    "NAMES",
    "States",
    "btn",
    "dce",
    "delta_v",
    "drac",
    "gap",
    "mttc",
    "pet",
    "rss",
    "stn",
    "table",
    "tet",
    "thw",
    "tit",
    "ttb",
    "ttc",
    "ttce",
    "ttr",
    "tts",
]
