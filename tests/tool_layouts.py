"""One drive, as the tools of traffic engineers write it."""

import struct

import polars as pl
from pyproj import Geod

from layouts import FOOT, FRONT_X, FRONT_Y

c = pl.col
COS, SIN = c("heading").cos(), c("heading").sin()
REAR_X, REAR_Y = c("x") - c("length") / 2 * COS, c("y") - c("length") / 2 * SIN
ROUTES = (
    '<routes><vType id="car" length="4.5"/>'
    '<vType id="truck" vClass="truck" length="12" width="2.5"/></routes>'
)


def sumo_table(tracks):
    return tracks.select(
        timestep_time="time",
        vehicle_id="id",
        vehicle_x=FRONT_X,
        vehicle_y=FRONT_Y,
        vehicle_angle=(90 - c("heading").degrees()) % 360,
        vehicle_type="type",
        vehicle_speed="speed",
    )


def sumo_csv(tracks, folder):
    (folder / "a.rou.xml").write_text(ROUTES)
    sumo_table(tracks).write_csv(folder / "fcd.csv", separator=";")
    return folder / "fcd.csv"


def sumo_parquet(tracks, folder):
    (folder / "a.rou.xml").write_text(ROUTES)
    sumo_table(tracks).write_parquet(folder / "fcd.parquet")
    return folder / "fcd.parquet"


def trj(tracks, folder, order="<", version=3.0, heights=(True, True), feet=False, scale=1.0):
    """`heights`: whether the header announces them, and whether the records have them."""
    unit = FOOT if feet else 1.0
    parts = [b"\0", b"L" if order == "<" else b"B", struct.pack(f"{order}f", version)]
    if version > 2:
        parts.append(bytes([heights[0]]))
    parts.append(struct.pack(f"{order}BBf4i", 1, not feet, scale, -999, -999, 999, 999))
    for (time,), step in tracks.group_by("time", maintain_order=True):
        parts.append(struct.pack(f"{order}Bf", 2, time))
        points = [FRONT_X.alias("a"), FRONT_Y.alias("b"), REAR_X, REAR_Y]
        rows = step.select(
            c("id").cast(int),
            *(point / unit / scale for point in points),
            c("length", "width", "speed", "acceleration") / unit,
        )
        for name, *numbers in rows.rows():
            parts.append(struct.pack(f"{order}BiiB8f", 3, name, 7, 1, *numbers))
            if version > 2 and heights[1]:
                parts.append(bytes(8))
    (folder / "run.trj").write_bytes(b"".join(parts))
    return folder / "run.trj"


def point(x, y):
    return pl.format("{} {} 0.000", x.round(5), y.round(5))


VISSIM = {
    "SIMSEC": c("time"),
    "NO": c("id"),
    "LANE\\LINK\\NO": pl.lit(3),
    "VEHTYPE": c("type").replace({"car": "100", "truck": "200"}),
    "COORDFRONT": point(FRONT_X, FRONT_Y),
    "COORDREAR": point(REAR_X, REAR_Y),
    "SPEED": c("speed") * 3.6,
    "WIDTH": c("width"),
}


def fzp(tracks, folder, columns=VISSIM, comments=(), kind="VEHICLE", name="net_001.fzp"):
    lines = ["$VISION", "* File: C:\\Straße\\net.inpx", *["*"] * 60, *(f"* {c}" for c in comments)]
    table = tracks.select(**columns).write_csv(separator=";", quote_style="never")
    text = "\n".join([*lines, f"${kind}:{table}"])
    (folder / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    return folder / name


def esmini_log(tracks, folder):
    """The box's centre is 1.4 m ahead of the reference point, and 0.1 m to its left."""
    block = {
        "Entity_Name [-]": pl.format("My{}", c("type").str.to_titlecase()),
        "Entity_ID [-]": c("id"),
        "Current_Speed [m/s]": c("speed"),
        "bb_x [m]": pl.lit(1.4),
        "bb_y [m]": pl.lit(0.1),
        "bb_length [m]": c("length"),
        "bb_width [m]": c("width"),
        "World_Position_X [m]": c("x") - 1.4 * COS + 0.1 * SIN,
        "World_Position_Y [m]": c("y") - 1.4 * SIN - 0.1 * COS,
        "World_Heading_Angle [rad]": c("heading"),
        "collision_ids": pl.lit(""),
    }
    lines = ["esmini GIT REV: 1", "Number of Vehicles: 1"]
    lines.append("Index [-], TimeStamp [s], " + "".join(f"#1 {name}, " for name in block))
    for index, ((time,), step) in enumerate(tracks.group_by("time", maintain_order=True)):
        cells = (cell for row in step.select(**block).rows() for cell in row)
        lines.append(f"{index}, {time}, " + "".join(f"{cell}, " for cell in cells))
    (folder / "log.csv").write_text("\n".join(lines) + "\n")
    return folder / "log.csv"


def dat2csv(tracks, folder):
    behind = 0.3 * c("length")
    rows = tracks.select(
        "time", "id", "type", c("x") - behind * COS, c("y") - behind * SIN, "heading", "speed"
    )
    lines = [
        "Version: 2, OpenDRIVE: ../xodr/road.xodr, 3DModel: ",
        "time, id, name, x, y, z, h, p, r, speed, wheel_angle, wheel_rot",
        *(
            "{}, {}, {}, {}, {}, 0.0, {}, 0.0, 0.0, {}, 0.0, 0.0".format(*row)
            for row in rows.rows()
        ),
    ]
    (folder / "sim.csv").write_text("\n".join(lines) + "\n")
    return folder / "sim.csv"


def one_line_each(tracks, header, leading, samples, separator="; "):
    lines = [header.replace("; ", separator)]
    for _, track in tracks.group_by("id", maintain_order=True):
        cells = [*track.select(leading).row(0), *sum(track.select(samples).rows(), ())]
        lines.append("".join(f"{cell}{separator}" for cell in cells))
    return "\n".join(lines) + "\n"


def datafromsky(tracks, folder, separator="; "):
    header = (
        "Track ID; Type; Entry Gate; Entry Time [s]; Traveled Dist. [m]; Trajectory(x [m]; y [m]; "
        "Speed [km/h]; Lat. Acc. [ms-2]; Time [s]; Angle [rad]; )"
    )
    kind = c("type").replace({"car": "Car", "truck": "Heavy Vehicle"})
    leading = ["id", kind, pl.lit('"Gate 1, north; in"'), "time", "x"]
    samples = ["x", "y", c("speed") * 3.6, "yaw_rate", "time", "heading"]
    (folder / "export.csv").write_text(one_line_each(tracks, header, leading, samples, separator))
    return folder / "export.csv"


def pneuma(tracks, folder):
    """x and y become east and north of a place in Athens."""
    bearing, distance = tracks.select(
        pl.arctan2("x", "y").degrees(), (c("y") ** 2 + c("x") ** 2).sqrt()
    )
    count = tracks.height
    lon, lat, _ = Geod(ellps="WGS84").fwd(
        [23.73] * count, [37.98] * count, list(bearing), list(distance)
    )
    tracks = tracks.with_columns(lat=pl.Series(lat), lon=pl.Series(lon))
    header = "track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time"
    leading = ["id", c("type").replace({"car": "Taxi", "truck": "Heavy Vehicle"}), "x", "speed"]
    samples = ["lat", "lon", c("speed") * 3.6, "acceleration", "yaw_rate", "time"]
    (folder / "d1.csv").write_text(one_line_each(tracks, header, leading, samples))
    return folder / "d1.csv"


WRITERS = (sumo_csv, sumo_parquet, trj, fzp, esmini_log, dat2csv, datafromsky)
