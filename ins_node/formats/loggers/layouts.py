"""The tables of known loggers. Vehicle axes are turned into forward-left-up by the signs here."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ins_node.formats.table import cells, clocks
from ins_node.formats.table.clocks import Clock, Scheme
from ins_node.formats.table.header import unit_in
from ins_node.formats.table.layout import Layout
from ins_node.formats.table.sample import Sample

Refined = tuple[Layout, Sample] | None

PHONE_AXES = "the phone's: x to the right of the screen, y to its top, z out of it"
_FRD = "forward-right-down, turned to forward-left-up"
_WHOLE_EXPORT = "Each sensor has a file of its own: name the whole folder or zip."
_SLOWEST_MT_TICKS = 1000  # of 0.1 ms: 10 Hz. A DOT's microseconds step by more at its fastest
_SLOWEST_INCREMENTS_S = 0.05  # at 10 Hz, a force in g would pass for an increment of velocity
_GRAVITY_MPS2 = (7.0, 13.0)  # the usual length of the specific force, on any vehicle
_FASTEST_DEG = 0.01  # from one fix to the next
_UNIT_SLACK = 0.01  # in a quaternion's length


def vector(name: str, titles: str, unit: str = "", signs: str = "+++") -> str:
    """`titles` are those of x, y and z, with `;` between them."""
    stated = f" [{unit}]" if unit else ""
    return "".join(
        f"{name}_{axis}={sign.strip('+')}{title}{stated}, "
        for axis, title, sign in zip("xyz", titles.split(";"), signs)
    )


def _xyz(pattern: str) -> str:
    return ";".join(pattern.format(axis) for axis in "XYZ")


def _numbered(first: int, names: str) -> str:
    """Names for a run of columns. `-` passes over one."""
    return "".join(f"{n}={at}, " for at, n in enumerate(names.split(), first) if n != "-")


def _where(fits: Callable[[Sample], bool]) -> Callable[[Layout, Sample], Refined]:
    return lambda layout, sample: (layout, sample) if fits(sample) else None


def _within(sample: Sample, position: int, low: float, high: float) -> bool:
    values = sample.numbers(position)
    return bool(len(values)) and low <= float(np.median(values)) <= high


def counts_seconds(sample: Sample) -> bool:
    """As phyphox does, under `Time (s)`."""
    title = sample.titles[sample.keys.index("time")] if "time" in sample.keys else ""
    return unicodedata.normalize("NFKC", title).casefold().endswith("(s)")


SENSOR_LOGGER = Layout(
    "Sensor Logger",
    "time secondselapsed z|latitude|pressure",
    "time=time, "
    + vector("mag", "x;y;z", "uT")
    + "latitude=latitude, longitude=longitude, altitude_ellipsoid=ellipsoidalAltitude, "
    "altitude_ellipsoid=altitude, altitude_msl=altitudeAboveMeanSeaLevel, "
    "sigma_horizontal=horizontalAccuracy, sigma_up=verticalAccuracy, speed=speed, course=bearing, "
    "sigma_speed=speedAccuracy, sigma_course=bearingAccuracy, pressure=pressure [hPa]",
    clocks.UTC,
    PHONE_AXES,
    spare=r".*(speed|bearing).*|mslaltitudeaccuracy|relativealtitude",
    advice=_WHOLE_EXPORT,
)
PHYPHOX = Layout(
    "phyphox",
    "time horizontalaccuracy|x|pressure|gyroscopex|accelerationx|linearaccelerationx|"
    "gravityx|magneticfieldx",
    "time=Time [s], "
    + vector("mag", _xyz("Magnetic field {}"))
    + vector("mag", _xyz("{}"))
    + "latitude=Latitude [deg], longitude=Longitude [deg], altitude_ellipsoid=Altitude WGS84, "
    "altitude_msl=Height, altitude_msl=Altitude, sigma_horizontal=Horizontal Accuracy, "
    "sigma_up=Vertical Accuracy [m], speed=Velocity, speed=Speed, course=Direction [deg], "
    "pressure=Pressure",
    Clock("seconds of the experiment"),
    PHONE_AXES,
    spare="velocity|speed|direction",
    advice=_WHOLE_EXPORT,
    refine=_where(
        lambda sample: (
            counts_seconds(sample)
            and (sample.has("direction|altitudewgs84") or len(sample.titles) <= 5)
        )
    ),
)


def _xsens(layout: Layout, sample: Sample) -> Refined:
    """MT Manager and the DOT app share their titles, but not their clock or the gyro's unit."""
    if not (sample.has("sampletimefine|packetcounter") or "//" in sample.notes):
        return None
    step = sample.step(sample.position("SampleTimeFine"))
    rate = re.search(r"(?:update|sample) rate\W+([1-9]\d*(?:[.,]\d+)?)", sample.notes, re.I)
    ticks, gyro_unit = "ticks=SampleTimeFine [0.1 ms], " * bool(step), "rad/s"
    if step > _SLOWEST_MT_TICKS and "//" not in sample.notes:
        ticks, gyro_unit = "ticks=SampleTimeFine [us], ", "deg/s"
        layout = replace(layout, name="Xsens DOT", scheme=Scheme(wrap=2**32))
    elif rate and not step:
        unit = f"[{1 / cells.number(rate[1])!r} s]"
        ticks = f"ticks=PacketCounter {unit}, ticks=Counter {unit}, "
        clock = Clock("the sample counter, at the rate in the notes")
        layout = replace(layout, clock=clock, scheme=Scheme(wrap=2**16))
    elif not step and "//" not in sample.notes:
        return None
    if sample.has("time|timestamp"):  # someone has added it, to match another file
        ticks, layout = "time=time, time=timestamp, ", replace(layout, clock=clocks.AS_WRITTEN)
    columns = ticks + vector("gyro", _xyz("Gyr_{}"), gyro_unit) + layout.columns
    return replace(layout, columns=columns), sample


_XSENS = Layout(
    "Xsens MT Manager",
    "packetcounter|counter|sampletimefine accx|gyrx|freeaccx",
    vector("accel", _xyz("Acc_{}"), "m/s2")
    + "latitude=Latitude, longitude=Longitude, altitude_ellipsoid=Altitude, pressure=Pressure",
    Clock("SampleTimeFine, since power-on"),
    spare="mag[xyz]|freeacc.|.*(quat|ori|inc).*",  # its magnetic field has no unit
    advice="Export the calibrated Acc and Gyr, and SampleTimeFine or the notes with the rate.",
    scheme=Scheme(wrap=2**32, early_wrap=864_000_000),  # a day, in the MTi 10 and 100 series
    refine=_xsens,
)


def _witmotion(layout: Layout, sample: Sample) -> Refined:
    """The chip's own time is the better one, but only where it comes with every sample."""
    if "g" not in map(unit_in, sample.titles):
        return None
    position = sample.position("Chip Time")
    texts = [] if position is None else sample.cells(position)
    has_chip_time = len(texts) > 1 and all(map(cells.has_date, texts))
    if has_chip_time and cells.reads(cells.time_of_day, texts):
        rising = np.diff([cells.time_of_day(text) for text in texts]) > 0
        if rising.sum() >= len(rising) - 1 > 0:  # but for midnight
            columns = f"time=Chip Time, {layout.columns}"
            layout = replace(layout, columns=columns, clock=Clock("the chip's time"))
    return layout, sample


_WITMOTION = Layout(
    "WitMotion",
    "devicename|chiptime|address accelerationx|accx|ax angularvelocityx|asx|wx",
    "time=Time, device=Device name, device=address, "
    + "".join(vector("accel", _xyz(title), "g") for title in ("Acceleration {}", "Acc{}", "a{}"))
    + "".join(vector("gyro", _xyz(t), "deg/s") for t in ("Angular velocity {}", "As{}", "w{}"))
    + "".join(vector("mag", _xyz(title), "uT") for title in ("Magnetic field {}", "H{}"))
    + "latitude=Latitude, longitude=Longitude, altitude_msl=GPS Height, pressure=Pressure",
    Clock("the computer's local time, on arrival"),
    spare=".*time",
    refine=_witmotion,
)
_OPENLOG = Layout(
    "OpenLog Artemis",
    "rtctime|rtcdate|outputhz|imudegc ax|gpslat|pressurehpa|pressurepa|rawax",
    "date=rtcDate [mdy], time=rtcTime, ticks=micros [us], "
    + vector("accel", _xyz("a{}"), "mg")
    + vector("gyro", _xyz("g{}"), "deg/s")
    + vector("mag", _xyz("m{}"), "uT", "+--")  # the ICM-20948's magnetometer lies upside down
    + "latitude=gps_Lat [1e-7 deg], longitude=gps_Long [1e-7 deg], fix_type=gps_FixType, "
    "altitude_ellipsoid=gps_Alt [mm], altitude_msl=gps_AltMSL [mm], "
    "speed=gps_GroundSpeed [1e-3 m/s], course=gps_Heading [1e-5 deg], "
    "pressure=pressure_hPa [hPa], pressure=pressure_Pa [Pa]",
    Clock("the logger's clock, taken as UTC, with the month first if it may be"),
    no_fix_types=(1, 5),  # u-blox's: dead reckoning alone, and time alone
    spare="gps(date|time|itow|pdop)",
    advice="Log the time, and the accelerometer and gyro without the motion processor (DMP).",
)
_PX4_GNSS = (
    "latitude={0}latitude, longitude={0}longitude, altitude_msl={0}altitude_msl, "
    "altitude_ellipsoid={0}altitude_ellipsoid, sigma_horizontal={0}eph, sigma_up={0}epv, "
    "fix_type={0}fix_type, vel_north={0}vel_north, vel_east={0}vel_east, vel_down={0}vel_down, "
    "sigma_velocity={0}speed_accuracy, velocity_valid={0}vel_ned_valid, "
)


def px4_topic(sample: Sample) -> Layout:
    """vehicle_gnss nests the fields of sensor_gnss, and adds the time that they were measured."""
    if not sample.has("receivereph"):
        return PX4
    return replace(PX4, columns="time=timestamp_sample [us], " + _PX4_GNSS.format("receiver."))


def _px4(_: Layout, sample: Sample) -> Refined:
    is_foreign = sample.has("eph") and not sample.has("svariancems|velnedvalid")
    return None if is_foreign else (px4_topic(sample), sample)


PX4 = Layout(
    "PX4",
    "timestamp gyrorad0|eph|receivereph|baropressurepa|magnetometerga0",
    "time=timestamp [us], "
    + vector("gyro", "gyro_rad[0];gyro_rad[1];gyro_rad[2]", "rad/s", "+--")
    + vector("accel", ";".join(f"accelerometer_m_s2[{k}]" for k in range(3)), "m/s2", "+--")
    + vector("mag", ";".join(f"magnetometer_ga[{k}]" for k in range(3)), "gauss", "+--")
    + _PX4_GNSS.format("")
    + "latitude=lat [1e-7 deg], longitude=lon [1e-7 deg], altitude_msl=alt [mm], "
    "altitude_ellipsoid=alt_ellipsoid [mm], latitude=latitude_deg, longitude=longitude_deg, "
    "altitude_msl=altitude_msl_m, altitude_ellipsoid=altitude_ellipsoid_m, vel_north=vel_n_m_s, "
    "vel_east=vel_e_m_s, vel_down=vel_d_m_s, sigma_velocity=s_variance_m_s, "
    "pressure=baro_pressure_pa",
    Clock("microseconds since boot"),
    _FRD,
    no_fix_types=(1, 8),  # none, and extrapolated
    spare=r".*(time|dt$|dop|variance|heading|count|clip|device|baro|course|speed).*|velms|cograd",
    advice="Name the .ulg file or the folder of its tables, or sensor_combined for the IMU.",
    refine=_px4,
)


def _rtklib(layout: Layout, sample: Sample) -> Refined:
    """Its time, and an angle in degrees, minutes and seconds, span several cells of one title."""
    if "tokyo" in sample.notes.casefold():
        raise ValueError("its datum is Tokyo. Set the datum to WGS84 in its output options")
    titles, columns = [], layout.columns
    for title, key in zip(sample.titles, sample.keys):
        titles += [key, f"{key} minutes", f"{key} seconds"] if "'" in title else [title]
    first = sample.numbered_rows[0][1] if sample.numbered_rows else [""]
    scale, in_two = sample.keys[0], ":" not in first[0]
    titles[:1] = ["day", "time"] if in_two else ["time"]
    by_week = in_two and first[0].isdecimal()
    times = "week=day, time=time [s], " if by_week else "date=day, time=time, "
    if re.search(r"height=\w+/geodetic", sample.notes):
        columns = columns.replace("altitude_ellipsoid", "altitude_msl")
    clock = {"gpst": clocks.FROM_GPS, "utc": clocks.UTC, "jst": Clock("JST, converted to UTC")}
    scheme = Scheme(gps=scale == "gpst", start_s=-9 * 3600.0 * (scale == "jst"))
    if scale not in clock:
        return None
    layout = replace(layout, columns=times + columns, clock=clock[scale], scheme=scheme)
    return layout, replace(sample, titles=titles)


_RTKLIB = Layout(
    "RTKLIB",
    "gpst|utc|jst q ns sdn|sdx",
    "latitude=latitude, longitude=longitude, altitude_ellipsoid=height, valid=Q, "
    "latitude_minutes=latitude minutes, latitude_seconds=latitude seconds, "
    "longitude_minutes=longitude minutes, longitude_seconds=longitude seconds, "
    + vector("ecef", "x-ecef;y-ecef;z-ecef")
    + vector("sigma_ecef", "sdx;sdy;sdz")
    + "sigma_north=sdn, sigma_east=sde, sigma_up=sdu, vel_north=vn, vel_east=ve, vel_down=-vu, "
    "sigma_velocity=sdvn",
    spare="sd.*|ns|age|ratio",
    advice="Set its solution format to Lat/Lon/Height.",
    refine=_rtklib,
)


def _echo(message: str, width: int, columns: str) -> Layout:
    """The seconds and nanoseconds of the stamp, the frame, and then the fields in order."""
    return Layout(
        f"ros2 topic echo --csv ({message})",
        "",
        "time=1 [s], time_fraction=2 [ns], " + columns,
        Clock("the stamps of the messages"),
        refine=_where(
            lambda sample: (
                len(sample.titles) == width
                and all(cell.isdecimal() for cell in sample.cells(0) + sample.cells(1))
                and not len(sample.numbers(2))
            )
        ),
    )


_POSE = "x y z qx qy qz qw"
_ECHOES = (
    _echo(
        "Imu",
        40,
        _numbered(4, "qx qy qz qw orientation_covariance0")
        + _numbered(17, "gyro_x gyro_y gyro_z angular_velocity_covariance0")
        + _numbered(29, "accel_x accel_y accel_z linear_acceleration_covariance0"),
    ),
    _echo(
        "NavSatFix",
        18,
        _numbered(4, "status.status - latitude longitude altitude position_covariance0")
        + _numbered(13, "position_covariance4 - - - position_covariance8 position_covariance_type"),
    ),
    _echo("MagneticField", 15, _numbered(4, "mag_x mag_y mag_z")),
    _echo("FluidPressure", 5, "pressure=4"),
    _echo("TwistStamped", 9, "vel_east=4, vel_north=5, vel_down=-6"),
    _echo("PoseStamped", 10, _numbered(4, _POSE)),
    _echo("Odometry", 89, _numbered(5, _POSE) + "speed=48, twist.covariance0=54"),
)


def _psins(layout: Layout, sample: Sample) -> Refined:
    """Three rows of figures come before the counts."""
    if "PSINS" not in sample.notes or "IMU" not in sample.notes:
        return None
    try:
        _, (_, second), (line, third) = sample.numbered_rows[:3]
        lat, lon, height_m, start_s, step_ms, gravity = map(cells.number, second[:6])
        gyro, accel = ([cells.number(cell) for cell in third[at : at + 3]] for at in (0, 3))
        figures = np.array([step_ms, gravity, *gyro, *accel, 1 + abs(start_s)])
        if len(figures) < 9 or not ((figures > 1e-9) & (figures < 1e10)).all():
            raise ValueError
    except ValueError:
        raise ValueError("its three rows of place, interval and scales are damaged") from None
    columns = f"time=row [{step_ms!r} ms], time_dither=7, "
    for axis, at, sign in (("x", 1, ""), ("y", 0, "-"), ("z", 2, "")):
        columns += f"dtheta_{axis}={sign}{at + 1} [{gyro[at] / 3600!r} deg], "
        columns += f"dvel_{axis}={sign}{at + 4} [{accel[at] * 1e-6 * gravity!r} m/s], "
    return replace(
        layout,
        columns=columns,
        scheme=Scheme(start_s=start_s + step_ms / 1e3),
        note=f"To start from the place in its header, set initial.latitude={lat}, "
        f"initial.longitude={lon} and initial.altitude={height_m}.",
    ), replace(sample, line=line)


def _are_increments(sample: Sample) -> bool:
    """With gravity along z, which is down."""
    step_s = sample.step(0)
    return (
        7 <= len(sample.titles) <= 9  # an odometer may follow
        and _within(sample, 0, 0, 2 * clocks.WEEK_S)
        and 0 < step_s <= _SLOWEST_INCREMENTS_S
        and _within(sample, 6, -_GRAVITY_MPS2[1] * step_s, -_GRAVITY_MPS2[0] * step_s)
    )


def _are_fixes(sample: Sample, width: int, time: int, first_sigma: int | None) -> bool:
    sigmas = () if first_sigma is None else range(first_sigma, first_sigma + 3)
    return (
        len(sample.titles) == width
        and _within(sample, time, 0, 2 * clocks.WEEK_S)
        and all(
            _within(sample, time + k, -limit, limit)
            and not _within(sample, time + k, -_FASTEST_DEG, _FASTEST_DEG)
            and np.median(np.abs(np.diff(sample.numbers(time + k), prepend=0))) < _FASTEST_DEG
            for k, limit in ((1, 90), (2, 180))
        )
        and all(len(values := sample.numbers(at)) and values.min() > 0 for at in sigmas)
    )


_PLACE, _SIGMAS = "time latitude longitude altitude_ellipsoid", "sigma_north sigma_east sigma_up"
_VELOCITY = "vel_north vel_east vel_down"
_KF_GINS = (
    Layout(
        "KF-GINS",
        "",
        "time=1 [s], "
        + vector("dtheta", "2;3;4", "rad", "+--")
        + vector("dvel", "5;6;7", "m/s", "+--"),
        clocks.GPS_WEEK,
        _FRD,
        refine=_where(_are_increments),
    ),
    Layout(
        "KF-GINS",
        "",
        _numbered(1, f"{_PLACE} {_SIGMAS}"),
        clocks.GPS_WEEK,
        refine=_where(lambda sample: _are_fixes(sample, 7, 0, 4)),
    ),
    Layout(
        "KF-GINS",
        "",
        _numbered(1, f"{_PLACE} {_VELOCITY} {_SIGMAS} sigma_velocity"),
        clocks.GPS_WEEK,
        refine=_where(lambda sample: _are_fixes(sample, 13, 0, 7)),
    ),
    Layout(
        "KF-GINS",
        "",
        _numbered(2, f"{_PLACE} {_VELOCITY} roll pitch heading"),
        clocks.GPS_WEEK,
        refine=_where(lambda sample: _are_fixes(sample, 11, 1, None) and not sample.step(0)),
    ),
)
_TRAJECTORIES = (
    Layout(
        "EuRoC",
        "timestamp prsrx",
        "time=timestamp [ns], x=p_RS_R_x, y=p_RS_R_y, z=p_RS_R_z, "
        "qw=q_RS_w, qx=q_RS_x, qy=q_RS_y, qz=q_RS_z",
        spare="[vb].*",
    ),
    Layout(
        "TUM",
        "tx ty tz qw",
        "time=timestamp, time=time, x=tx, y=ty, z=tz, qx=qx, qy=qy, qz=qz, qw=qw",
    ),
    Layout(
        "TUM",
        "",
        _numbered(1, f"time {_POSE}"),
        refine=_where(
            lambda sample: (
                len(sample.titles) == 8 and abs(sample.size(range(4, 8)) - 1) < _UNIT_SLACK
            )
        ),
    ),
)
_PSINS = Layout(
    "PSINS",
    "",
    "",
    Clock("the start and interval in its header"),
    "right-forward-up, turned to forward-left-up",
    refine=_psins,
)
LAYOUTS = (
    *(SENSOR_LOGGER, PHYPHOX, _XSENS, _WITMOTION, _OPENLOG, PX4, _RTKLIB),
    *(_PSINS, *_ECHOES, *_KF_GINS, *_TRAJECTORIES),
)
