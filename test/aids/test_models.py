"""Each source's Jacobian is the derivative of its residual, and no aid touches the covariance.

A new source needs a scene in SCENES. The kernels run here as plain Python.
"""

import ast
import dataclasses
import functools
import math
from pathlib import Path

import numpy as np
import pytest

from ins_node import aids
from ins_node.aids import api, magnetometer_input, pose_model, ranges, registry, sensor_model
from ins_node.aids.control_status import BODY_VELOCITY, NO_HEADING, ORDER, PACE, SENSOR
from ins_node.aids.error_states import DELAY, MOUNTING, OFFSET, SCALE
from ins_node.config.parameters import Config, aid_setup, new_rig
from ins_node.filter import rows
from ins_node.filter.estimator import SLOT_NS, earth_rate_p, local_axes, point
from ins_node.fusion import decide, ground, hooks
from ins_node.fusion.hypothesis import EVENT, HYPOTHESIS, new_hypotheses
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    Q_ENU_NED,
    ZERO,
    conjugate,
    exp,
    multiply,
    quat,
    rotate,
    unrotate,
)
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, CORE, GYRO, GYRO_SCALE, MOVING, POSITION, VELOCITY

# A climbing turn with some slip, and no axis in line with another
PLACE = math.radians(47.0), math.radians(8.0), 400.0
NOW_NS = 1_700_000_000 * 10**9
HEADING_RAD, PITCH_RAD, ROLL_RAD = 0.6, 0.05, -0.04
VELOCITY_B, RATE_N, LEVER_B = (4.0, 0.3, -0.2), (0.0, 0.0, 0.3), (0.5, -0.3, -0.6)
BIAS_P = np.array([1e-3, -2e-3, 1.5e-3])
TILT_RAD, ACCEL_MPS2, REACH_M = math.hypot(PITCH_RAD, ROLL_RAD), 1.2, 1.2
# Of a sensor that is not ideal: its reading's age, and the size of each of its estimated errors
AGE_S, ERROR = 0.02, 0.01
STEP = 1e-4
LEAST = 2e-4  # the Earth's rate times the lever arm, and the rounding of ECEF over STEP
SHARE = 0.03  # of a column. H is of first order in those errors, and in the turn over that age


def block(at):
    return slice(at, at + 3)


def copied(hypothesis):
    return np.frombuffer(bytearray(hypothesis.data), HYPOTHESIS)[0]


@functools.cache
def turning():
    hypothesis, config = new_hypotheses()[0], Config()
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    q_en, q_pb = wgs84.q_en(*PLACE[:2]), exp((0.3, -0.2, 0.9))
    tilt = multiply(exp((0.0, PITCH_RAD, 0.0)), exp((ROLL_RAD, 0.0, 0.0)))
    q_eb = multiply(q_en, multiply(exp((0.0, 0.0, HEADING_RAD)), tilt))
    q_ep, r_e = multiply(q_eb, conjugate(q_pb)), wgs84.to_ecef(*PLACE)
    v_e, rate_e = rotate(q_eb, VELOCITY_B), rotate(q_en, RATE_N)
    estimator["strapdown"]["earth_rate"] = wgs84.OMEGA
    mechanization.set_ecef(estimator["strapdown"], r_e, v_e, q_ep)
    estimator["q_en"], estimator["q_pb"], estimator["base_p"] = q_en, q_pb, (0.1, 0.2, -0.15)
    estimator["stamp_ns"], estimator["began_ns"] = NOW_NS, NOW_NS - 60 * 10**9
    estimator["interval_s"], estimator["newest_slot"] = 0.01, NOW_NS // SLOT_NS - 1
    # The rate is steady, so the smoothed one, which H uses, is the same.
    estimator["rate_p"] = estimator["smooth_rate_p"] = unrotate(q_ep, rate_e)
    estimator["slow_accel_e"] = np.cross(rate_e, v_e) + rotate(q_eb, (0.3, 0.0, -0.1))
    estimator["recent_e"] = estimator["slow_accel_e"] * SLOT_NS * 1e-9
    estimator["size"], estimator["estimate"][block(GYRO)] = CORE, BIAS_P
    estimator["covariance"][:CORE, :CORE] = 1e-4 * (np.eye(CORE) + 0.1)
    estimator["noise"][:CORE] = estimator["turning_noise"] = 1e-8
    for module in registry.modules():
        if module.configure:
            setup = aid_setup(config, module, new_rig(config))
            module.configure(hypothesis["aids"][module.name], setup)
    decide.begin(hypothesis, NO_HEADING, False)
    control["origin_e"], control["q_e_origin"] = np.add(r_e, (30.0, -20.0, 10.0)), q_en
    return hypothesis


class Scene:
    """One source in that turn. A function of SCENES adds the measurement that fits."""

    def __init__(self, entry, ideal):
        self.entry, self.ideal, self.hypothesis = entry, ideal, copied(turning())
        hooks.join(self.hypothesis, entry.number)
        self.estimator, self.control, self.state = self.parts(self.hypothesis)
        self.size = int(self.estimator["size"])
        self.event = np.zeros(1, EVENT)[0]
        self.event["source"], self.event["sigma"] = entry.number, 0.1
        self.event["stamp_ns"], self.event["lever_b"] = NOW_NS, LEVER_B
        if not ideal:
            self.event["stamp_ns"] -= round(AGE_S * 1e9)
            self.estimator["estimate"][CORE : self.size] = ERROR
        self.ago_s = 0.0 if ideal else AGE_S + self.error(DELAY)
        self.down = np.array(local_axes(self.estimator)[2])
        self.least, self.fits = LEAST, True
        self.slack = {}  # by the first state of a block: how far H is known to be off there
        self.never_tilts = False  # H holds only the vertical part of the attitude's derivative
        self.level_at = 0  # the turn of a frame that is level, and so has no error of tilt

    def parts(self, hypothesis):
        memory = hypothesis["aids"][self.entry.module.name]
        return hypothesis["estimator"], hypothesis["control"], memory

    def error(self, slot):
        return sensor_model.error(self.estimator, self.state["places"], slot)

    def sensor(self):
        """Its position, velocity and attitude."""
        arguments = self.estimator, self.state["places"], self.event
        return *sensor_model.place(*arguments)[:2], sensor_model.attitude(*arguments)[0]

    def reads(self, *values, at=0):
        self.event["value"][at : at + len(values)] = values

    def observe(self, hypothesis):
        """Leaves the rows in the hypothesis. Returns what `prepare` takes off a frame's errors."""
        source, parts, event = self.entry.source, self.parts(hypothesis), self.event.copy()
        estimator = parts[0]
        rows.clear(estimator)
        if source.prepare:
            source.prepare(*parts, event)
        count = estimator["rows"]["count"] if source.place_frame else 0
        taken = estimator["rows"]["jacobian"][:count, : self.size].copy()
        if len(taken):
            rows.clear(estimator)
        source.observe(*parts, event)
        return taken

    def linearized(self):
        """The residual, and H for the errors as they were before `prepare` carried any frame."""
        hypothesis, transition = copied(self.hypothesis), np.eye(self.size)
        taken, measured = self.observe(hypothesis), hypothesis["estimator"]["rows"]
        transition[self.state["at"] + pose_model.PLACE :][: len(taken)] -= taken
        count = measured["count"]
        assert not measured["jacobian"][:, self.size :].any()
        return measured["residual"][:count], measured["jacobian"][:count, : self.size] @ transition

    def residual_with(self, error):
        """Errors are estimate minus truth, and the estimated C is (I - [psi x]) times the true.

        The velocity gained over the last second is held, as the filter holds it in a correction.
        """
        hypothesis = copied(self.hypothesis)
        estimator, turn = hypothesis["estimator"], hypothesis["control"]["turn"]
        r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
        q_ep = multiply(exp(tuple(-error[block(ATTITUDE)])), q_ep)
        r_e, v_e = r_e + error[block(POSITION)], v_e + error[block(VELOCITY)]
        mechanization.set_ecef(estimator["strapdown"], r_e, v_e, q_ep)
        estimator["estimate"][MOVING : self.size] += error[MOVING:]
        # The gyros' errors are in each corrected rate, and in the integral that wheel_turn reads.
        rate_p = error[block(GYRO)] + error[block(GYRO_SCALE)] * (estimator["rate_p"] - BIAS_P)
        estimator["rate_p"] += rate_p
        estimator["smooth_rate_p"] += rate_p
        turn["gyro_rad"] += unrotate(quat(estimator["q_pb"]), rate_p)[2] * turn["duration_s"]
        self.observe(hypothesis)
        return estimator["rows"]["residual"][: estimator["rows"]["count"]]

    def differences(self):
        steps = STEP * np.eye(self.size)
        changes = [self.residual_with(step) - self.residual_with(-step) for step in steps]
        return np.column_stack(changes) / (2 * STEP)

    def leaves_out_rate(self, sensitivity):
        """H ignores that the gyros' errors are in the rate that moves or turns the sensor."""
        self.slack |= {GYRO: sensitivity, GYRO_SCALE: sensitivity * RATE_N[2]}

    def is_placed(self):
        """Nor does it swing the way that the lever arm has moved since the measurement."""
        self.leaves_out_rate(self.ago_s * REACH_M)
        self.slack[ATTITUDE] = self.ago_s * REACH_M * RATE_N[2]

    def is_moving(self):
        """H is off by the velocity gained since the measurement, which a turn does not swing."""
        self.leaves_out_rate(REACH_M + self.ago_s * VELOCITY_B[0])
        self.slack[ATTITUDE] = self.ago_s * ACCEL_MPS2 * 1.1


def fix(scene):
    scene.reads(*wgs84.to_geodetic(scene.sensor()[0]))
    scene.is_placed()


def velocity_over_earth(scene):
    scene.reads(*unrotate(quat(scene.estimator["q_en"]), scene.sensor()[1]))
    scene.is_moving()


def velocity_in_body(scene):
    _, v_e, q_eb = scene.sensor()
    scene.reads(*(v / (1 + scene.error(SCALE + i)) for i, v in enumerate(unrotate(q_eb, v_e))))
    scene.is_moving()


def velocity_along_beams(scene):
    velocity_in_body(scene)
    scene.reads(0.8, 0.6, 0.0, -0.48, 0.64, 0.6, at=PACE + 1)
    # H turns the sensor about its own axes, which the estimated mounting has moved a little.
    scene.slack[scene.state["places"][MOUNTING]] = scene.error(MOUNTING) * VELOCITY_B[0]


def assumed_velocity(scene):
    scene.event["stamp_ns"], scene.event["lever_b"], scene.fits = 0, ZERO, False
    scene.ago_s = 0.0
    scene.is_moving()


def height(scene):
    height_m = wgs84.vertical(scene.sensor()[0])[1] + scene.error(OFFSET)
    scene.reads(height_m)
    scene.is_placed()


def depth(scene):
    height(scene)
    scene.state["first_m"] = scene.event["value"][0] + 3.0 * (1 + scene.error(SCALE + 2))
    scene.reads(scene.state["first_m"] - 3.0)


def field(scene):
    """It never tilts the solution, so H leaves out what a tilt does through the dip."""
    estimator, q_ep = scene.estimator, mechanization.get_ecef(scene.estimator["strapdown"])[2]
    q_ep = multiply(q_ep, exp(tuple(-scene.ago_s * estimator["rate_p"])))
    field_e = rotate(quat(estimator["q_en"]), (21e-6, 0.0, 43e-6))
    scene.reads(*unrotate(q_ep, field_e), at=magnetometer_input.FIELD)
    scene.never_tilts = True
    scene.leaves_out_rate(scene.ago_s * math.hypot(1, 43 / 21))
    # Its slope is near 1 only if the iron and the declination are known far better than heading.
    scene.state["calibrated"], scene.slack[ATTITUDE] = True, 0.01
    estimator["covariance"][block(ATTITUDE), block(ATTITUDE)] += 0.1 * np.outer(*[scene.down] * 2)


def baseline(scene):
    """Two antennas, of which one is well above the other."""
    axis_b, estimator = (0.8, 0.36, -0.48), scene.estimator
    north, east, _ = unrotate(quat(estimator["q_en"]), rotate(scene.sensor()[2], axis_b))
    axis_p = rotate(quat(estimator["q_pb"]), axis_b)
    scene.reads(math.atan2(east, north) + scene.error(OFFSET), *axis_p)
    scene.leaves_out_rate(scene.ago_s * 1.2)


def _pose(scene, place_e, q_em):
    r_e, _, q_eb = scene.sensor()
    scene.state["place_e"], scene.state["q_em"] = place_e, q_em
    step_m = np.array(unrotate(q_em, np.subtract(r_e, place_e))) / (1 + scene.error(SCALE))
    scene.reads(*step_m, at=pose_model.POSITION_M)
    scene.reads(*multiply(conjugate(q_em), q_eb), at=pose_model.Q_MB)
    scene.is_placed()


def pose_in_map(scene):
    _pose(scene, scene.control["origin_e"], multiply(quat(scene.control["q_e_origin"]), Q_ENU_NED))


def level_pose_in_map(scene):
    """Its yaw is the forward axis's."""
    pose_in_map(scene)
    scene.event["sigma"][pose_model.SIGMA_TILT] = math.nan
    # H turns the sensor about its own axes, which the estimated mounting has moved a little.
    scene.slack[scene.state["places"][MOUNTING]] = scene.error(MOUNTING)


def pose_in_own_frame(scene):
    """The anchor is a step behind, so that the frame's turn, its drift and the scale all count."""
    state, estimate, (r_e, v_e, _) = scene.state, scene.estimator["estimate"], scene.sensor()
    scene.control["statuses"][scene.entry.number]["role"] = BODY_VELOCITY
    estimate[state["at"] : state["at"] + pose_model.DRIFT] = 0.0  # each pose leaves them so
    state["carried_ns"] = NOW_NS - 2 * 10**8
    q_em = multiply(multiply(quat(scene.estimator["q_en"]), exp((0.0, 0.0, 1.0))), Q_ENU_NED)
    _pose(scene, r_e - 0.2 * np.array(v_e), q_em)
    scene.reads(VELOCITY_B[0], at=PACE)
    if not state["drifts"]:
        scene.level_at = state["at"] + pose_model.TURN


def range_in_slot(slot):
    def ranged(scene):
        r_e, away_m = scene.sensor()[0], np.array([3.0, -4.0, 12.0])
        q_e_map = multiply(quat(scene.control["q_e_origin"]), Q_ENU_NED)
        tag_m = unrotate(q_e_map, np.subtract(r_e, scene.control["origin_e"]))
        error = 0.0 if scene.ideal else ERROR
        offset_m = error * scene.state["offset_sigma_m"] * (2 if slot >= 0 else 1)
        scene.reads(*(tag_m + away_m), 13.0 * (1 + error) + offset_m, slot)
        scene.is_placed()

    return ranged


def stretch(scene):
    turn, curvature = scene.control["turn"], scene.estimator["estimate"][scene.state["at"]]
    turn["stamp_ns"], turn["duration_s"], turn["distance_m"] = NOW_NS, 1.0, VELOCITY_B[0]
    turn["gyro_rad"] = turn["swept_rad"] = RATE_N[2]
    turn["measured_rad"] = turn["gyro_rad"] + curvature * turn["distance_m"]
    # H leaves out the gyros' scale, whose effect is far below the allowance for skidding.
    scene.slack = {GYRO_SCALE: RATE_N[2]}


def as_it_is(scene):
    """The turn breaks this assumption, but its H holds for a residual of any size."""
    scene.fits = False


def quiet_gyros(scene):
    earth_p = earth_rate_p(scene.estimator, mechanization.get_ecef(scene.estimator["strapdown"])[2])
    scene.state["epochs"], scene.state["means"][:, :3] = 100, earth_p - BIAS_P
    scene.least = 1e-9  # the attitude shows only through the Earth's rate
    scene.slack[GYRO_SCALE] = np.abs(earth_p - BIAS_P).max()  # at rest it has only these to scale


def small_biases(scene):
    scene.slack[ATTITUDE] = np.linalg.norm(BIAS_P)  # H leaves out that a tilt mixes them


def tethered(scene):
    """At the anchor. Elsewhere H has a term of attitude by design, which no residual has."""
    scene.control["anchor_e"] = mechanization.get_ecef(scene.estimator["strapdown"])[0]


def afloat(scene):
    state, height_m = scene.state, wgs84.vertical(point(scene.estimator, ZERO)[0])[1]
    state["afloat"], state["put_ns"] = True, scene.control["placed_ns"]
    state["first_m"] = height_m - scene.estimator["estimate"][state["at"]]


def in_stance(scene):
    """The foot was still and level a moment ago, and has pushed off since."""
    state, q_ep = scene.state, mechanization.get_ecef(scene.estimator["strapdown"])[2]
    state["ago_s"], state["gained_p"], state["still_rate_p"] = 0.06, (1, 0, 0.5), (0.3, -0.5, 0.2)
    state["still_force_p"], scene.fits = unrotate(q_ep, -9.8 * scene.down), False


SCENES = {
    "gnss_position": [fix],
    "gnss_velocity": [velocity_over_earth],
    "wheel_speed": [velocity_in_body],
    "no_slip": [velocity_in_body, assumed_velocity],
    "magnetometer": [field],
    "barometer": [height],
    "initial_pose": [as_it_is],
    "heading": [baseline],
    "poses": [pose_in_map, pose_in_own_frame],
    "poses_attitude": [pose_in_map, level_pose_in_map],
    "body_velocity": [velocity_along_beams],
    "odometry": [pose_in_own_frame],
    "depth": [depth],
    "ranges": [range_in_slot(slot) for slot in range(-1, ranges.SLOTS)],
    "standstill": [as_it_is],
    "no_turning": [quiet_gyros],
    "wheel_turn": [stretch],
    "steady_height": [as_it_is],
    "alike_gyros": [small_biases],
    "gravity": [tethered],
    "surface": [afloat],
    "stance": [in_stance],
}


def on_moving_ground(scene):
    ground.set_moving(scene.hypothesis)
    at, scene.size = scene.estimator["ground_at"], int(scene.estimator["size"])
    scene.estimator["estimate"][at : at + 2] = 0.3, -0.2
    scene.fits = False


def scenes(entry, ideal):
    name = entry.source.name.replace(f"_{entry.module.number}", "")
    assert name in SCENES, f"Give {name} a scene in SCENES."
    for arrange in SCENES[name]:
        scene = Scene(entry, ideal)
        arrange(scene)
        yield arrange.__name__, scene
    if name in ("standstill", "no_slip") and ideal:
        scene = Scene(entry, ideal)
        SCENES[name][-1](scene)
        on_moving_ground(scene)
        yield "on_moving_ground", scene


def each_source(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.source.name)


@pytest.mark.parametrize("ideal", [True, False], ids=["ideal", "late_and_askew"])
@each_source([entry for entry in registry.entries() if entry.source.kind != ORDER])
def test_the_jacobian_is_the_derivative_of_the_residual(entry, ideal):
    for name, scene in scenes(entry, ideal):
        (residual, jacobian), expected = scene.linearized(), scene.differences()
        assert 0 < len(residual) <= entry.source.rows, name
        assert jacobian.any(), name
        assert not scene.fits or np.abs(residual).max() < 0.005, name
        vertical = np.outer(scene.down, scene.down)
        if scene.never_tilts:
            expected[:, block(ATTITUDE)] = expected[:, block(ATTITUDE)] @ vertical
        for matrix in (jacobian, expected) if scene.level_at else ():
            matrix[:, block(scene.level_at)] = matrix[:, block(scene.level_at)] @ vertical
        allowed = scene.least + (0.0 if ideal else SHARE) * np.abs(expected).max(axis=0)
        for at, slack in scene.slack.items():
            allowed[block(at)] += slack
        wrong = [
            f"row {row}, state {at}: {jacobian[row, at]:.5g} for {expected[row, at]:.5g}"
            for row, at in np.argwhere(~(np.abs(jacobian - expected) <= allowed))
        ]
        assert not wrong, f"{name}: {'; '.join(wrong)}"


@pytest.mark.parametrize("part", range(3), ids=["position", "velocity", "turn"])
def test_the_public_gradients_give_the_jacobian(part):
    along = np.array([0.48, -0.6, 0.64])

    def observe(*arguments):
        position, velocity, (_, left, _) = api.sensor_in_map(*arguments)
        gradients = [ZERO] * 3
        gradients[part] = tuple(np.cross(left, along) if part == 2 else along)
        api.set_row(*arguments, 0, along @ (position, velocity, left)[part], 0.1, tuple(gradients))

    entry = next(each for each in registry.entries() if each.source.name == "ranges")
    source = dataclasses.replace(entry.source, observe=observe, prepare=None)
    scene = Scene(entry._replace(source=source), ideal=True)
    moving = slice(0, MOVING)
    assert scene.linearized()[1][:, moving] == pytest.approx(
        scene.differences()[:, moving], abs=LEAST
    )
    forward = api.sensor_in_map(*scene.parts(scene.hypothesis), scene.event)[2][0]
    assert (math.atan2(*forward[:2]), math.asin(forward[2])) == pytest.approx(
        (HEADING_RAD, PITCH_RAD)
    )


@pytest.mark.parametrize(
    "module", [m for m in registry.modules() if m.error_states], ids=lambda module: module.name
)
def test_each_declared_state_has_a_column_in_some_source(module):
    seen = set()
    for entry in (entry for entry in registry.entries() if entry.module is module):
        for _, scene in scenes(entry, ideal=True):
            sizes = np.abs(scene.linearized()[1][:, scene.state["at"] :]).max(axis=0)
            seen.update(np.flatnonzero(sizes[: len(module.error_states)] > 0.01).tolist())
    assert seen == set(range(len(module.error_states)))


@each_source(registry.entries())
def test_a_source_leaves_the_covariance_to_the_filter(entry):
    source = entry.source
    for name, scene in scenes(entry, ideal=False):
        estimator, measured = scene.estimator, scene.estimator["rows"]
        before = estimator["covariance"].tobytes()
        hooks.watch(scene.hypothesis, tuple(estimator["rate_p"]), (0.0, 0.0, -9.8))
        for hook in filter(None, (source.prepare, source.observe, source.place_frame)):
            rows.clear(estimator)
            hook(estimator, scene.control, scene.state, scene.event)
            assert estimator["covariance"].tobytes() == before, (name, hook.__name__)
            if source.kind == SENSOR:
                noise_at = measured["noise_at"][: measured["noise_count"]]
                assert all(CORE <= at < scene.size for at in noise_at), (name, hook.__name__)


def test_the_barometers_scene_does_ask_for_noise():
    """Else no sensor would put the rule above to the test."""
    [(_, scene)] = scenes(next(e for e in registry.entries() if e.source.name == "barometer"), True)
    scene.observe(scene.hypothesis)
    measured = scene.estimator["rows"]
    assert measured["noise_at"][: measured["noise_count"]].tolist() == [scene.state["at"]]


WRITERS = {"add_along", "add_outer", "add_skew"}


def bindings(tree):
    """Each plain name that is assigned to, with its value."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                unpacks = isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)
                pairs = zip(target.elts, node.value.elts) if unpacks else [(target, node.value)]
                yield from ((name.id, value) for name, value in pairs if isinstance(name, ast.Name))


def misuses(text):
    """The lines that do more with the filter's covariance than name it and read single elements."""
    tree, lines = ast.parse(text), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and WRITERS & {each.name for each in node.names}:
            lines.add(node.lineno)
        if isinstance(node, ast.Attribute) and node.attr in WRITERS:
            lines.add(node.lineno)
    for scope in tree.body:
        names, bound = set(), list(bindings(scope))

        def is_covariance(node, names=names):
            if isinstance(node, ast.Subscript):
                return ast.unparse(node).endswith(
                    ("estimator['covariance']", "['estimator']['covariance']")
                )
            return isinstance(node, ast.Name) and node.id in names

        for _ in bound:  # a name may be given to a name
            names.update([name for name, value in bound if is_covariance(value)])
        allowed = {value for _, value in bound}
        for node in ast.walk(scope):
            if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load):
                indices = getattr(node.slice, "elts", [])
                if len(indices) == 2 and not any(isinstance(i, ast.Slice) for i in indices):
                    allowed.add(node.value)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for target in getattr(node, "targets", None) or [node.target]:
                    allowed.update(getattr(target, "elts", [target]))
        for node in ast.walk(scope):
            stored = isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store)
            if is_covariance(node) and (stored or node not in allowed):
                lines.add(node.lineno)
    return sorted(lines)


def test_no_aids_file_can_write_to_the_covariance():
    files = sorted(Path(aids.__file__).parent.rglob("*.py"))
    assert Path(sensor_model.__file__) in files
    found = {file.name: lines for file in files if (lines := misuses(file.read_text("utf-8")))}
    assert not found


@pytest.mark.parametrize(
    ("line", "misused"),
    [
        ("x = max(p[0, 0], estimator['covariance'][1, 1])", False),
        ("iron['covariance'][0, 0] = 1.0", False),
        ("p[0, 0] += 1.0", True),
        ("p *= 2.0", True),
        ("estimator['covariance'] = 0.0", True),
        ("h['estimator']['covariance'][0, 0] = 1.0", True),
        ("q = p; q[0, 0] = 1.0", True),
        ("row = p[0]", True),
        ("widen(p)", True),
        ("store(p[0, :], x)", True),
        ("p.fill(0.0)", True),
        ("from ins_node.inertial.states import add_along as widen", True),
        ("states.add_skew(x)", True),
    ],
)
def test_the_check_of_the_files_tells_writing_from_reading(line, misused):
    text = f"def f(estimator):\n    x, p = 0, estimator['covariance']\n    {line}"
    assert misuses(text) == ([3] if misused else [])
