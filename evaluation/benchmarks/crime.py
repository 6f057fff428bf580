"""Compare the classic measures with CommonRoad-CriMe: their values, and their speed in one run.

usage: make compare-crime   (CriMe needs an environment of its own)
"""

import logging
import time
import warnings

import numpy as np
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad_crime import measure
from commonroad_crime.data_structure.configuration import CriMeConfiguration

import closecall
from evaluation.data_files import DATA

THEIRS = {
    "ttc": measure.TTC,
    "mttc": measure.TTC,
    "thw": measure.THW,
    "gap": measure.HW,
    "drac": measure.ALongReq,
    "pet": measure.PET,
    "dce": measure.DCE,
    "ttce": measure.TTCE,
    "tet": measure.TET,
    "tit": measure.TIT,
    "ttb": measure.TTB,
    "tts": measure.TTS,
    "ttr": measure.TTR,
    "btn": measure.BTN,
    "stn": measure.STN,
    "delta_v": measure.DeltaV,
}
CASES = (  # file, ego, the frame to compare
    ("DEU_Crit-1_1_T-1", 9, 0),
    ("ZAM_Urban-3_3_Repair", 8, 5),
    ("OSC_CutIn-1_2_T-1", 3, 40),
    ("DEU_TestIntersectionInteract-3_1_T-1", 30, 0),
)
SETTINGS = closecall.Settings(measures={"ttc_threshold": 2.0})  # CriMe's


def evaluator(name, path, ego):
    configuration = CriMeConfiguration()
    configuration.update(
        ego_id=ego, sce=CommonRoadFileReader(str(path)).open(lanelet_assignment=True)[0]
    )
    return THEIRS[name](configuration)


def their_value(name, path, ego, frame):
    try:
        return f"{evaluator(name, path, ego).compute_criticality(frame, verbose=False):.2f}"
    except Exception as error:  # a peer's failure is a result
        return type(error).__name__


def compare_values():
    columns = []
    for file, ego, frame in CASES:
        path = DATA / "commonroad" / f"{file}.xml"
        table = closecall.measures.table(closecall.load(path), str(ego), list(THEIRS), SETTINGS)
        ours = {
            name: table[name].to_numpy()[-1 if name in ("tet", "tit") else frame] for name in THEIRS
        }
        columns.append(
            [f"{ours[name]:.2f} / {their_value(name, path, ego, frame)}" for name in THEIRS]
        )
    print(
        "| ours / CriMe |",
        " | ".join(f"{file}, ego {ego}, frame {frame}" for file, ego, frame in CASES),
        "|",
    )
    for name, *cells in zip(THEIRS, *columns, strict=True):
        print(f"| `{name}` / {THEIRS[name].__name__} |", " | ".join(cells), "|")


def compare_speed():
    """The same frames, all on a collision course. Neither side's loading is timed."""
    path = DATA / "commonroad" / "DEU_Crit-1_1_T-1.xml"
    whole = closecall.load(path)
    approach = closecall.Recording(whole.tracks.filter(whole.tracks["time"] < 1.45), whole.road)
    frames = len(approach.times("9"))
    for name in ("ttc", "ttr"):
        theirs, start = evaluator(name, path, 9), time.perf_counter()
        for frame in range(frames):
            theirs.compute_criticality(frame, verbose=False)
        slow, rounds = (time.perf_counter() - start) / frames, []
        for _ in range(20):
            start = time.perf_counter()
            closecall.measures.table(approach, "9", name)
            rounds.append((time.perf_counter() - start) / frames)
        fast = np.median(rounds)
        print(
            f"{name}: CriMe {1e3 * slow:.1f} ms, ours {1e3 * fast:.3f} ms, {slow / fast:.0f} times"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    compare_speed()
    compare_values()
