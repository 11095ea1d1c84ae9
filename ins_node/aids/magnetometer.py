"""Magnetic heading. It turns the solution about the vertical and never tilts it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence

from ins_node._compiled import kernel
from ins_node._records import new_records
from ins_node._types import Quat, Vec3
from ins_node.aids import magnetometer_basis as basis
from ins_node.aids import magnetometer_iron as hard_iron
from ins_node.aids.contract import AidState, Event, Finding, Inflation, Module, Setup, Source, age_s
from ins_node.aids.control_status import HEADING, HEADING_SOURCES, SENSOR, ControlStatus
from ins_node.aids.magnetometer_input import (
    BLIND,
    DECLINATION,
    DECLINATION_SIGMA,
    EARTH_DOWN,
    EARTH_LEVEL,
    FIELD,
    INPUT,
    MICROTESLA,
    Parameters,
)
from ins_node.aids.magnetometer_input import MagneticField as MagneticField
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    horizontal_sigma,
    local_axes,
    seconds_since,
    variance_along,
)
from ins_node.geometry.vector import (
    ZERO,
    axes,
    conjugate,
    cross,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    store,
    sub,
    unrotate,
    vec,
    wrap,
)
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, GYRO, GYRO_SCALE

_STEEPEST_DIP_RAD = math.radians(85.0)  # the level part is then under a tenth of the field
_NEW_NORMAL_S = 60.0  # a disturbance that is driven past does not last this long
_FADING = 0.002  # with each reading, so over about 20 s
_DELAY_S = 0.05  # drivers filter it and stamp it late, by an unknown time
_ERROR_MEMORY_S = 2.0  # how long it takes to move out of one bend in the field
_BIAS_MEMORY_S, _TURN_S = 60.0, 5.0  # for which errors of the gyros' bias and scale add up
# The most that the filter is told of a heading's error. It is linear, and seeks a heading that is
# much less sure. The rest is added on output.
_MOST_SIGMA_RAD = math.radians(25.0)
_PROVEN = 0.99  # a likelihood of hard iron
# A sensor with two axes takes some of the vertical field for level when it leans. This is the
# heading's error for each radian of that: the tangent of the dip at 68 degrees, as in Europe.
_ERROR_PER_LEAN = 2.5
_MOST_LEAN_RAD = math.radians(10.0)  # that error is then 25 degrees, and no longer linear
_OWN_HEADING = HEADING_SOURCES.index("magnetometer")
_NOTABLE_RAD = 1e-4  # a smaller revision is not worth an update
_LEAST_RAD2 = 1e-9  # keeps divisions finite
_DOWN = (0.0, 0.0, 1.0)
_SAVED = tuple(f"hard_iron_{axis}" for axis in "xyz")  # in the IMU's axes and the sensor's unit


class State(AidState):
    sigma_rad: float
    calibrated: bool  # by the parameters
    iron: hard_iron.Iron
    basis: basis.Basis
    first_iron: hard_iron.FirstIron  # these two serve the smoother
    first_basis: basis.Basis
    heard_ns: int
    disturbed_s: float  # less the time for which it has since been sound
    declination_rad: float
    held_rad2: float  # what the heading has from the iron and the declination
    leaning_error_rad: float  # the worst of late, of a sensor with two axes
    # Of the latest reading
    leans: bool  # too far to be used
    rejects: bool
    residual_rad: float
    revised_rad: float
    settled_rad2: float
    unknown_rad2: float  # from iron and declination: all readings share it until they are known
    lasting_rad2: float  # as much of that as the filter is told
    slope: float  # these three are its row
    tested_rad2: float
    r_inflation: float


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["sigma_rad"] = math.radians(setup.parameters.heading_sigma)
    state["calibrated"] = setup.parameters.hard_iron is not None


def _first_heading(
    values: Sequence[Sequence[float]], q_level_p: Quat, parameters: Parameters
) -> tuple[float, float] | None:
    x, y, z, blind_x, blind_y, blind_z, *_ = map(statistics.median, zip(*values))
    field_p, latest, iron = (x, y, z), values[-1], new_records(hard_iron.Iron)[0]
    lean_rad = _lean(rotate(q_level_p, (blind_x, blind_y, blind_z)))
    if not _shows_north(rotate(q_level_p, field_p)) or lean_rad > _MOST_LEAN_RAD:
        return None
    earth = latest[EARTH_LEVEL], 0.0, latest[EARTH_DOWN]
    hard_iron.begin(iron, field_p, q_level_p, earth, parameters.hard_iron is not None)
    hard_iron.expect(iron, earth)
    hard_iron.weigh(iron)
    unknown_rad2 = hard_iron.heading_variance(iron, field_p, q_level_p)
    if _awaits_turn(iron, unknown_rad2):
        return None
    unknown_rad2 = min(unknown_rad2 + latest[DECLINATION_SIGMA] ** 2, _MOST_SIGMA_RAD**2)
    field_level = rotate(q_level_p, sub(field_p, hard_iron.offset_p(iron)))
    noise_rad = math.radians(parameters.heading_sigma) / math.sqrt(len(values))
    sigma_rad = math.hypot(noise_rad, _ERROR_PER_LEAN * lean_rad, math.sqrt(unknown_rad2))
    return -_heading_error(field_level, latest[DECLINATION]), sigma_rad


def _recall(control: ControlStatus, state: State, last: State) -> float:
    state["first_iron"], offset_p = last["first_iron"], vec(last["first_iron"]["offset_p"])
    store(state["basis"]["offset_p"], offset_p)
    aligned = control["heading_source"] == _OWN_HEADING  # on readings with the iron in them
    return basis.turn_rad(last["first_basis"], offset_p) if aligned else 0.0


def _save(state: State) -> dict[str, tuple[float, float]]:
    iron = state["iron"]
    if not iron["unit"]:
        return {}
    return dict(zip(_SAVED, hard_iron.saved(iron)))


def _restore(state: State, saved: Mapping[str, tuple[float, float]]) -> None:
    if saved.keys() >= set(_SAVED):
        hard_iron.restore(state["first_iron"], [saved[name] for name in _SAVED])


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if state["leans"]:
        message = (
            "The magnetometer gives only two axes, so it is left out while it leans by more than "
            f"{math.degrees(_MOST_LEAN_RAD):.0f} degrees."
        )
        yield Finding("magnetometer_leans", message)
    earth, iron = setup.memory.get("earth"), state["iron"]
    if earth and earth.caveat and setup.parameters.declination is None:
        yield Finding("magnetometer_declination", earth.caveat, active=False)
    if iron["likelihood"] > _PROVEN and _awaits_turn(iron, state["unknown_rad2"]):
        message = (
            "The magnetometer does not read the Earth's field alone, so it gives a heading only "
            "once the vehicle has turned. `ins calibrate` mends that."
        )
        yield Finding("magnetometer_hard_iron", message)
    elif iron["likelihood"] > _PROVEN:
        x, y, z = _hard_iron_ut(iron, setup)
        message = (
            "The magnetometer has hard iron, which is allowed for. Set magnetometer.hard_iron to "
            f"[{x:.4g}, {y:.4g}, {z:.4g}], or run `ins calibrate`, to have that from the start."
        )
        yield Finding("magnetometer_hard_iron", message, active=False)
    if hard_iron.strangeness(iron) > state["sigma_rad"]:
        message = (
            "The field around the magnetometer is not the Earth's, as near steel, so its heading "
            "has a larger sigma."
        )
        yield Finding("magnetometer_bent", message, active=False)


def _hard_iron_ut(iron: hard_iron.Iron, setup: Setup[Parameters]) -> Vec3:
    """The parameter that would leave nothing to learn."""
    frame_id, (a, b, c) = setup.frame_ids.get(MagneticField, ""), setup.parameters.soft_iron
    sensor_axes_p = (setup.rig.in_imu_axes(frame_id, axis) for axis in axes((1.0, 0.0, 0.0, 0.0)))
    x, y, z = (dot(axis_p, hard_iron.offset_p(iron)) / MICROTESLA for axis_p in sensor_axes_p)
    inverse, determinant = (cross(b, c), cross(c, a), cross(a, b)), dot(a, cross(b, c)) or 1.0
    stated = setup.parameters.hard_iron or (0.0, 0.0, 0.0)
    x, y, z = (s + dot(row, (x, y, z)) / determinant for s, row in zip(stated, inverse))
    return x, y, z


@kernel
def _lean(blind_n: Vec3) -> float:
    """How far the axis that is not measured is from the vertical. With three axes it is 0."""
    return math.asin(min(math.hypot(blind_n[0], blind_n[1]), 1.0))


@kernel
def _heading_error(field_n: Vec3, declination_rad: float) -> float:
    """How far clockwise of the truth the heading is, going by the field in its own north."""
    return wrap(math.atan2(field_n[1], field_n[0]) - declination_rad)


@kernel
def _shows_north(field_n: Vec3) -> bool:
    return abs(field_n[2]) < math.sin(_STEEPEST_DIP_RAD) * norm(field_n)


@kernel
def _awaits_turn(iron: hard_iron.Iron, unknown_rad2: float) -> bool:
    """Whether there is iron for sure, and too little is known of it to give a heading."""
    return bool(iron["likelihood"] > _PROVEN and unknown_rad2 > _MOST_SIGMA_RAD**2)


@kernel
def _q_np(estimator: Estimator, field: Event) -> Quat:
    """The attitude at the reading's stamp."""
    back_p = scale(vec(estimator["rate_p"]), -age_s(estimator, field))
    q_ep = multiply(mechanization.get_ecef(estimator["strapdown"])[2], exp(back_p))
    return multiply(conjugate(quat(estimator["q_en"])), q_ep)


@kernel
def _learn(estimator: Estimator, state: State, field: Event, q_gp: Quat, begins: bool) -> float:
    """Returns how many readings share the error of this one."""
    iron, field_p, down_p = state["iron"], vec(field["value"], FIELD), unrotate(q_gp, _DOWN)
    earth = float(field["value"][EARTH_LEVEL]), 0.0, float(field["value"][EARTH_DOWN])
    rate_p, elapsed_s = vec(estimator["rate_p"]), seconds_since(estimator, state["heard_ns"])
    r_inflation = max(1.0, _ERROR_MEMORY_S / max(elapsed_s, 0.01))
    if begins:
        again = iron["unit"] != 0.0
        hard_iron.begin(iron, field_p, q_gp, earth, state["calibrated"])
        if again:
            state["first_iron"]["age_s"] = math.inf
            store(state["basis"]["offset_p"], ZERO)
        else:
            hard_iron.recall(iron, state["first_iron"])
            basis.add(state["first_basis"], field_p, q_gp, 1.0)
        state["disturbed_s"], elapsed_s = 0.0, 0.0
        basis.add(state["basis"], field_p, q_gp, 1.0)
    drift = variance_along(estimator, GYRO, down_p) * max(_BIAS_MEMORY_S, elapsed_s)
    drift += variance_along(estimator, GYRO_SCALE, down_p) * dot(rate_p, down_p) ** 2 * _TURN_S
    hard_iron.wait(iron, elapsed_s, (drift + estimator["noise"][ATTITUDE]) * elapsed_s)
    blur_rad = math.hypot(horizontal_sigma(estimator, ATTITUDE), _DELAY_S * norm(rate_p))
    blur_rad = math.hypot(blur_rad, state["leaning_error_rad"])
    hard_iron.learn(iron, field_p, q_gp, blur_rad, r_inflation)
    change_s = min(elapsed_s, _ERROR_MEMORY_S) * (1.0 if iron["disturbed"] else -1.0)
    state["disturbed_s"] = max(state["disturbed_s"] + change_s, 0.0)
    state["heard_ns"] = estimator["stamp_ns"]
    hard_iron.expect(iron, earth)
    hard_iron.weigh(iron)
    hard_iron.remember(state["first_iron"], iron, elapsed_s)
    return r_inflation


@kernel
def _heading_rad2(estimator: Estimator) -> float:
    return max(variance_along(estimator, ATTITUDE, local_axes(estimator)[2]), _LEAST_RAD2)


@kernel
def _revise(state: State, heading_rad2: float, declined_rad: float) -> None:
    """What has been learnt of the iron and the declination, for a heading that rests on them."""
    # Other sensors may have taken some of that error out of the heading already.
    kept = min(heading_rad2 / max(state["held_rad2"], _LEAST_RAD2), 1.0)
    offset_p = hard_iron.offset_p(state["iron"])
    state["revised_rad"] = declined_rad + kept * basis.turn_rad(state["basis"], offset_p)
    store(state["basis"]["offset_p"], offset_p)
    state["settled_rad2"] = kept**2 * max(state["held_rad2"] - state["lasting_rad2"], 0.0)
    state["held_rad2"] = min(state["held_rad2"], state["lasting_rad2"])
    state["residual_rad"] += state["revised_rad"]


@kernel
def _shape_row(state: State, heading: float, noise: float, r_inflation: float) -> float:
    """Returns the gain. `heading` and `noise` are variances.

    All readings share the error of the iron and the declination, so they show only the rest.
    """
    lasting = state["lasting_rad2"]
    own = max(heading - state["settled_rad2"] - lasting, 0.0)
    state["slope"] = own / heading
    fused = noise * r_inflation + own * (1.0 - state["slope"]) + max(lasting - heading, 0.0)
    state["tested_rad2"] = min(noise + lasting, fused)
    state["r_inflation"] = fused / state["tested_rad2"]
    return own / (own * state["slope"] + fused)


@kernel
def _prepare(estimator: Estimator, control: ControlStatus, state: State, field: Event) -> bool:
    iron, value, q_np = state["iron"], field["value"], _q_np(estimator, field)
    field_p, lean_rad = vec(value, FIELD), _lean(rotate(q_np, vec(value, BLIND)))
    state["leans"] = lean_rad > _MOST_LEAN_RAD
    if state["leans"]:
        return False
    faded_rad = (1.0 - _FADING) * state["leaning_error_rad"]
    state["leaning_error_rad"] = max(_ERROR_PER_LEAN * lean_rad, faded_rad)
    first = iron["unit"] == 0.0
    declined_rad = 0.0 if first else wrap(value[DECLINATION] - state["declination_rad"])
    state["declination_rad"] = value[DECLINATION]
    q_gp = multiply(exp(scale(_DOWN, -estimator["turned_rad"])), q_np)
    # A field that stays is the new normal: the first one may have been the disturbed one.
    begins = first or state["disturbed_s"] > _NEW_NORMAL_S
    r_inflation = _learn(estimator, state, field, q_gp, begins)
    field_n = rotate(q_np, sub(field_p, hard_iron.offset_p(iron)))
    state["residual_rad"] = _heading_error(field_n, state["declination_rad"])
    if not iron["disturbed"]:
        unknown_rad2 = hard_iron.heading_variance(iron, field_p, q_np)
        state["unknown_rad2"] = unknown_rad2 + value[DECLINATION_SIGMA] ** 2
    state["rejects"] = iron["disturbed"] or not _shows_north(field_n)

    gives_heading, heading = control["heading_source"] == _OWN_HEADING, _heading_rad2(estimator)
    state["lasting_rad2"] = min(state["unknown_rad2"], _MOST_SIGMA_RAD**2)
    if begins or not gives_heading:  # it is from readings like this one, or may soon be
        state["held_rad2"] = state["lasting_rad2"]
    _revise(state, heading if gives_heading else 0.0, declined_rad if gives_heading else 0.0)
    late_rad = _DELAY_S * norm(vec(estimator["rate_p"]))
    noise = state["sigma_rad"] ** 2 + late_rad**2 + (_ERROR_PER_LEAN * lean_rad) ** 2
    gain = _shape_row(state, heading, noise, r_inflation)
    if not state["rejects"]:
        basis.add(state["basis"], field_p, q_gp, gain if gives_heading else 1.0)
        state["held_rad2"] += gain * (state["lasting_rad2"] - state["held_rad2"])
    # What the heading's sigma becomes if the solution takes this reading as it is
    field["sigma"][0] = math.sqrt(state["sigma_rad"] ** 2 + state["lasting_rad2"])
    return gives_heading or not _awaits_turn(iron, state["unknown_rad2"])


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, field: Event) -> None:
    jacobian = rows.set_row(estimator, 0, state["residual_rad"], math.sqrt(state["tested_rad2"]))
    store(jacobian, scale(local_axes(estimator)[2], -state["slope"]), ATTITUDE)
    estimator["rows"]["r_inflation"][0] = state["r_inflation"]
    if state["revised_rad"] ** 2 + state["settled_rad2"] > _NOTABLE_RAD**2:
        estimator["rows"]["revised_rad"] = state["revised_rad"]
        estimator["rows"]["settled_rad2"] = state["settled_rad2"]
    if state["rejects"]:
        estimator["rows"]["pregate_ratio"] = 1.01


@kernel
def _inflate(
    estimator: Estimator, control: ControlStatus, state: State, inflation: Inflation
) -> None:
    if control["heading_source"] == _OWN_HEADING:  # no averaging removes a bent field
        inflation["heading_rad2"] += state["sigma_rad"] ** 2 + state["leaning_error_rad"] ** 2
        # What the filter was not told shrinks as other sensors narrow what it was told.
        heading, untold = _heading_rad2(estimator), state["unknown_rad2"] - state["lasting_rad2"]
        untold *= min(heading / _MOST_SIGMA_RAD**2, 1.0)
        inflation["heading_rad2"] += max(untold, state["iron"]["bent_rad2"] - heading)


_SOURCE = Source(
    "magnetometer",
    SENSOR,
    HEADING,
    prepare=_prepare,
    observe=_observe,
    rows=1,
    gate=4.0,
    label="a magnetometer",
    advice="Check its calibration, magnetometer.declination and initial.heading.",
    input=INPUT,
    heading_source="magnetometer",
    heading_words="The heading came from the magnetometer, so it is as good as its calibration",
    first_heading=_first_heading,
)
MODULE = Module(
    "magnetometer",
    State,
    [_SOURCE],
    parameters=Parameters,
    configure=_configure,
    inflate=_inflate,
    findings=_findings,
    recall=_recall,
    save=_save,
    restore=_restore,
)
