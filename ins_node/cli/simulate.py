"""Write a simulated recording, with its truth and a parameter file that replays it.

examples:
  ins simulate drive --out sim
  ins simulate flight --grade navigation --gnss-rate 0 --format mcap --out sim
  ins simulate drive --set imu.gyro_noise=0.15 --set imu.gyro_bias=20 --outage 200 260 --out sim
  ins simulate moored --grade navigation --wave-height 0.5 --gnss-rate 0 --out sim
  ins simulate drive --gnss-rate 0 --aid odometry --aid mag --hard-iron 12 -9 5 --out sim
  ins simulate turning --config noise/params.yaml --out sim
  ins simulate rest --config robot.yaml --duration 10800 --seed 3 --out sim
"""

from __future__ import annotations

import argparse
import dataclasses
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ins_node.aids import registry
from ins_node.cli import options
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError

if TYPE_CHECKING:
    from ins_node.simulator import Simulator

_SCENARIOS = ("rest", "sway", "drive", "flight", "pole", "moored", "under_way", "turning")
_PARKED = ("rest", "sway")
_GRADES = ("consumer", "industrial", "tactical", "navigation", "ideal")
_TABLES = {
    f"--{given.table.flag}": f"{given.table.flag}.csv"
    for given in registry.inputs().values()
    if given.table
}
_FILES = ("imu.csv", *_TABLES.values(), "bag", "phone", "truth.csv", "params.yaml")
_SPARE_REST_S = 10.0
# Option, the Simulator's field, and help. An option left out takes the Simulator's default.
_NUMBERS = (
    ("--duration", "S", "duration_s", "length of the whole run; default: by scenario"),
    (
        "--rest",
        "S",
        "rest_s",
        "before setting off or turning; default: the alignment's + 10, or 60",
    ),
    ("--rate", "HZ", "rate_hz", "IMU rate; default: imu.rate, or 100"),
    ("--heading", "DEG", "heading_deg", "at the start; default: initial.heading, or by scenario"),
    ("--gnss-rate", "HZ", "gnss_rate_hz", "0 is no GNSS; default: 1"),
    ("--gnss-sigma", "M", "gnss_sigma_m", "per horizontal axis, twice in height; default: 0.5"),
    ("--wheel-rate", "HZ", "wheel_rate_hz", "0 is no wheel speed; default: 10"),
    ("--wheel-sigma", "M/S", "wheel_sigma_mps", "default: 0.02"),
    ("--wheel-scale", "K", "wheel_scale", "reading over true speed; default: 1"),
    ("--wave-height", "M", "wave_height_m", "significant height, for a vessel; default: 1"),
    ("--current", "M/S", "current_mps", "towards starboard, for under_way; default: 1"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", choices=_SCENARIOS)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--format", choices=("csv", "mcap", "phone"), default="csv", help="default: csv")
    add(
        "--grade", choices=_GRADES, help="the IMU, whose figures imu.* override; default: imu.grade"
    )
    options.add_config(parser)
    add("--seed", type=int, default=0, metavar="N", help="of all the errors; default: 0")
    add(
        "--origin",
        type=float,
        nargs=3,
        metavar=("LAT", "LON", "HEIGHT"),
        help="degrees and metres; default: initial.*, or by scenario",
    )
    for option, unit, field, description in _NUMBERS:
        add(option, type=float, metavar=unit, dest=field, help=description)
    add(
        "--outage",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("FROM", "UNTIL"),
        help="seconds without GNSS; may be repeated",
    )
    add(
        "--aid",
        type=_aid,
        action="append",
        default=[],
        metavar="NAME[=HZ]",
        help="add poses, odometry, heading, body_velocity, depth or mag, or a further one such as "
        "poses_2; may be repeated",
    )
    add(
        "--hard-iron",
        type=float,
        nargs=3,
        default=(0.0, 0.0, 0.0),
        metavar=("X", "Y", "Z"),
        help="microtesla, for --aid mag",
    )
    options.add_overwrite(parser)


def _aid(text: str) -> tuple[str, float | None]:
    name, given, rate = text.partition("=")
    try:
        return name.replace("-", "_"), float(rate) if given else None
    except ValueError:
        raise argparse.ArgumentTypeError(f"{rate!r} is no rate") from None


def _simulator(args: argparse.Namespace, parameters: dict[str, Any]) -> Simulator:
    from ins_node.config.parameters import Config
    from ins_node.navigator.startup.turning import STOP_S
    from ins_node.simulator import Simulator

    config = Config.from_parameters(parameters)
    sensor, initial = config.sensor, config.initial
    if args.grade == "ideal":  # only the errors that were asked for by name
        unset = [name for name in dataclasses.asdict(sensor) if getattr(config.imu, name) is None]
        unset = [name for name in unset if name != "bias_correlation_time"]
        sensor = dataclasses.replace(sensor, **dict.fromkeys(unset, 0.0))
    settings: dict[str, Any] = {
        "rest_s": config.alignment_duration_s + _SPARE_REST_S,
        "rate_hz": config.imu.rate,
        "heading_deg": initial.heading,
    }
    if args.scenario == "turning":
        settings["rest_s"] = STOP_S
    if args.origin:
        settings["origin"] = tuple(args.origin)
    elif initial.latitude is not None:
        settings["origin"] = initial.latitude, initial.longitude, initial.altitude or 0.0
    settings |= {field: v for _, _, field, _ in _NUMBERS if (v := getattr(args, field)) is not None}
    if args.scenario == "pole":  # a robot's own start would miss the pole
        settings |= {"origin": args.origin and tuple(args.origin), "heading_deg": args.heading_deg}
    return Simulator(
        args.scenario,
        sensor,
        sampling=config.imu.sampling,
        seed=args.seed,
        gnss_outages_s=args.outage,
        aid_rates_hz=dict(args.aid),
        hard_iron_ut=tuple(args.hard_iron),
        gravity_removed=config.imu.gravity_removed,
        **{field: value for field, value in settings.items() if value is not None},
    )


def _replay_command(folder: Path) -> str:
    words: list[str | Path] = ["ins", "replay"]
    for option, name in (("", "bag"), ("", "phone"), ("", "imu.csv"), *_TABLES.items()):
        if (folder / name).exists():
            words += [option, folder / name] if option else [folder / name]
    words += ["--config", folder / "params.yaml", "--out", folder / "result"]
    return shlex.join(map(str, words))


def run(args: argparse.Namespace) -> None:
    from ins_node.config.parameter_writer import write_parameter_file
    from ins_node.formats.output_folder import staged
    from ins_node.simulator import csv_files, phone_files
    from ins_node.simulator.replay_parameters import replay_parameters

    parameters = options.parameters(args)
    if args.grade:
        parameters["imu.grade"] = "navigation" if args.grade == "ideal" else args.grade
    if args.format == "phone":
        args.wheel_rate_hz = 0.0
    simulator = _simulator(args, parameters)
    if args.format == "phone" and (args.aid or simulator.gravity_removed):
        raise InsError("--format phone holds only a raw IMU and fixes. Choose csv or mcap.")
    start = next(simulator.chunks(1)).truth
    duration_s = (simulator.sample_count - 1) / simulator.rate_hz
    still_s = duration_s / 2 if args.scenario in _PARKED else simulator.rest_s or 0.0
    parameters = replay_parameters(simulator, start, min(still_s, duration_s), parameters)
    samples = fixes = speeds = further = 0
    with ExitStack() as stack:
        folder = stack.enter_context(staged(args.out, _FILES, args.overwrite, [args.config]))
        show = stack.enter_context(progress_bar("Simulating"))
        topics = None
        if args.format == "mcap":
            from ins_node.formats.bag_writer import write_bag
            from ins_node.simulator.bag_topics import BagTopics

            topics = BagTopics(stack.enter_context(write_bag(folder / "bag")), start)
        for chunk in simulator.chunks():
            if topics:
                topics.append(chunk)
            elif args.format == "phone":
                phone_files.append_sensors(folder, chunk, int(start.stamp_ns[0]))
            else:
                csv_files.append_sensors(folder, chunk)
            csv_files.append_truth(folder, chunk)
            samples += len(chunk.imu.stamp_ns)
            fixes, speeds = fixes + len(chunk.fixes), speeds + len(chunk.speeds)
            further += sum(map(len, chunk.aids.values()))
            show(samples / simulator.sample_count)
        note = f"For the run of `ins simulate {args.scenario}` in this folder, seed {args.seed}."
        write_parameter_file(folder / "params.yaml", parameters, [note])
    more = f", {further} further measurements" if further else ""
    print(
        f"Wrote {duration_s:g} s of {args.scenario} to {args.out}: {samples} IMU samples, "
        f"{fixes} fixes, {speeds} wheel speeds{more}. To run it:\n  {_replay_command(args.out)}"
    )
