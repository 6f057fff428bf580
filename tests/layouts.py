"""One drive, written in each layout as its publisher describes it."""

import betterosi
import numpy as np
import polars as pl
from openpyxl import Workbook

from closecall import Recording
from closecall.scenarios.builder import Actor

FOOT = 0.3048
c = pl.col
VX, VY = c("speed") * c("heading").cos(), c("speed") * c("heading").sin()
FRONT_X, FRONT_Y = (
    c("x") + c("length") / 2 * c("heading").cos(),
    c("y") + c("length") / 2 * c("heading").sin(),
)
FRAME = (c("time") * 10).round().cast(int)


def drive():
    """Westwards and slightly askew, so that a wrong sign or unit shows: closing in on a truck."""
    heading = np.pi - 0.05
    actors = [
        Actor("1", 100, -5, 22, heading),
        Actor("2", 100 + 34 * np.cos(heading), -4.2 + 34 * np.sin(heading), 14, heading, "truck"),
    ]
    return Recording(pl.concat([actor.track(np.arange(25) / 10) for actor in actors])).tracks


def highd(tracks, folder):
    tracks.select(
        FRAME.alias("frame"),
        "id",
        x=c("x") - c("length") / 2,
        y=-c("y") - c("width") / 2,
        width="length",
        height="width",
        xVelocity=VX,
        yVelocity=-VY,
        xAcceleration=0.0,
        laneId=2,
    ).write_csv(folder / "07_tracks.csv")
    (folder / "07_tracksMeta.csv").write_text("id,width,class\n1,4.5,Car\n2,12,Truck\n")
    (folder / "07_recordingMeta.csv").write_text("id,frameRate,speedLimit\n7,10,-1\n")
    return folder / "07_tracks.csv"


def ind(tracks, folder):
    tracks.select(
        "length",
        "width",
        recordingId=3,
        trackId="id",
        frame=FRAME,
        xCenter="x",
        yCenter="y",
        heading=c("heading").degrees(),
        xVelocity=VX,
        yVelocity=VY,
        lonAcceleration=0.0,
    ).write_csv(folder / "03_tracks.csv")
    (folder / "03_tracksMeta.csv").write_text("recordingId,trackId,class\n3,1,car\n3,2,truck_bus\n")
    meta = "recordingId,locationId,frameRate,xUtmOrigin,yUtmOrigin\n3,1,10,456000.5,5428000.5\n"
    (folder / "03_recordingMeta.csv").write_text(meta)
    return folder / "03_tracks.csv"


def interaction_table(tracks):
    return tracks.select(
        "x",
        "y",
        "length",
        "width",
        track_id="id",
        frame_id=FRAME,
        timestamp_ms=FRAME * 100,
        agent_type=c("type").str.to_titlecase(),
        vx=VX,
        vy=VY,
        psi_rad="heading",
    )


def interaction(tracks, folder):
    interaction_table(tracks).write_csv(folder / "vehicle_tracks_000.csv")
    return folder / "vehicle_tracks_000.csv"


def ngsim_table(tracks):
    return tracks.select(
        Vehicle_ID="id",
        Frame_ID=FRAME,
        Total_Frames=25,
        Global_Time=1118846980200 + FRAME * 100,
        Local_X=-FRONT_Y / FOOT,
        Local_Y=FRONT_X / FOOT,
        Global_X=0,
        Global_Y=0,
        v_length=c("length") / FOOT,
        v_Width=c("width") / FOOT,
        v_Class=2 + (c("type") == "truck"),
        v_Vel=c("speed") / FOOT,
        v_Acc=0,
        **dict.fromkeys(("Lane_ID", "Preceding", "Following", "Space_Headway", "Time_Headway"), 0),
    )


def ngsim(tracks, folder):
    ngsim_table(tracks).write_csv(folder / "export.csv")
    return folder / "export.csv"


def ngsim_text(tracks, folder):
    lines = ("".join(f"  {cell:>10}" for cell in row) for row in ngsim_table(tracks).rows())
    (folder / "trajectories.txt").write_text("\r\n".join(lines))
    return folder / "trajectories.txt"


def argoverse(tracks, folder):
    tracks.select(
        "heading",
        track_id="id",
        object_type=c("type").replace({"car": "vehicle", "truck": "bus"}),
        timestep=FRAME,
        position_x="x",
        position_y="y",
        velocity_x=VX,
        velocity_y=VY,
    ).write_parquet(folder / "scenario_1.parquet")
    return folder / "scenario_1.parquet"


def sumo(tracks, folder):
    (folder / "a.rou.xml").write_text(
        '<routes><vType id="car" length="4.5"/>'
        '<vType id="truck" vClass="truck" length="12" width="2.5"/></routes>'
    )
    rows = tracks.select(
        "time", "id", "type", FRONT_X, FRONT_Y, (90 - c("heading").degrees()) % 360, "speed"
    )
    vehicle = '<vehicle id="{1}" type="{2}" x="{3}" y="{4}" angle="{5}" speed="{6}"/>'
    steps = (
        f'<timestep time="{time}">{"".join(vehicle.format(*row) for row in step.rows())}</timestep>'
        for (time,), step in rows.group_by("time", maintain_order=True)
    )
    (folder / "fcd.xml").write_text(f"<fcd-export>{''.join(steps)}</fcd-export>")
    return folder / "fcd.xml"


def osi(tracks, folder, suffix=".osi"):
    kinds = betterosi.MovingObject.VehicleClassification

    def actor(row):
        return betterosi.MovingObject(
            id=betterosi.Identifier(value=int(row["id"])),
            type=betterosi.MovingObject.Type.VEHICLE,
            vehicle_classification=kinds(
                type=kinds.Type.CAR if row["type"] == "car" else kinds.Type.HEAVY_TRUCK
            ),
            base=betterosi.BaseMoving(
                dimension=betterosi.Dimension3d(length=row["length"], width=row["width"]),
                position=betterosi.Vector3d(x=row["x"], y=row["y"]),
                orientation=betterosi.Orientation3d(yaw=row["heading"]),
                velocity=betterosi.Vector3d(x=row["vx"], y=row["vy"]),
            ),
        )

    with betterosi.Writer(str(folder / f"trace{suffix}")) as writer:
        for (frame,), step in tracks.with_columns(vx=VX, vy=VY).group_by(
            FRAME, maintain_order=True
        ):
            stamp = betterosi.Timestamp(seconds=frame // 10, nanos=frame % 10 * 10**8)
            version = betterosi.InterfaceVersion(version_major=3, version_minor=8)
            actors = list(map(actor, step.to_dicts()))
            writer.add(
                betterosi.GroundTruth(version=version, timestamp=stamp, moving_object=actors)
            )
    return folder / f"trace{suffix}"


def mcap(tracks, folder):
    return osi(tracks, folder, ".mcap")


def by_hand(tracks):
    return tracks.select(
        pl.col("id").alias("Object ID"),
        pl.col("type").alias("Class"),
        (pl.datetime(2026, 3, 1, 23, 59, 59) + pl.duration(milliseconds=FRAME * 100)).alias(
            "Timestamp"
        ),
        (c("x") * 100).alias("Pos X [cm]"),
        (c("y") / FOOT).alias("pos_y_ft"),
        c("heading").degrees().alias("Heading (°)"),
        (c("speed") * 3.6).alias("Speed [km/h]"),
    )


def hand_made(tracks, folder):
    by_hand(tracks).write_csv(folder / "drive.tsv", separator="\t")
    return folder / "drive.tsv"


def xlsx(tracks, folder):
    workbook, table = Workbook(), by_hand(tracks)
    workbook.active.append(["Read me first"])
    sheet = workbook.create_sheet("tracks")
    for row in (["Drive 7"], [], table.columns, *table.rows()):
        sheet.append(row)
    workbook.save(folder / "drive.xlsx")
    return folder / "drive.xlsx"


WRITERS = (highd, ind, interaction, ngsim, ngsim_text, argoverse, sumo, osi, mcap, hand_made, xlsx)
