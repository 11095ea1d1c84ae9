"""Builds the first navigation state from an alignment, the parameters and any earlier state."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from transforms3d.euler import euler2mat, mat2euler
from transforms3d.quaternions import mat2quat, quat2mat

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.situation import FROM_GYROCOMPASS, HEADING, NO_HEADING, POSITION, SENSOR
from ins_node.config.parameters import Config, aid_setup, new_rig
from ins_node.geometry import wgs84
from ins_node.geometry.vector import quat, vec
from ins_node.inertial import alignment, north
from ins_node.inertial.rest import BIN_S, Mean, Span
from ins_node.inertial.sensor import GRADES
from ins_node.inertial.start import Start
from ins_node.inertial.states import ATTITUDE, GYRO, VELOCITY
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.hypothesis import Hypothesis, new_hypotheses
from ins_node.navigator.startup.aligner import Outcome, seeks_north
from ins_node.navigator.startup.known import Heading, Known, Place
from ins_node.navigator.supervisor import decide, position

_NOWHERE_LATITUDE_RAD = math.radians(45.0)  # a local frame borrows the gravity of this latitude
_ARBITRARY_HEADING_RAD = math.pi / 2  # so that base_link starts with a yaw of zero in map
_ROUGH_TILT_RAD = math.radians(6.0)  # what 1 m/s^2 of unseen acceleration does
_SWELL_S = 3.0  # a lull in a swell is shorter
_SWELL_PER_SCATTER = 20.0  # near its peak, a swinging rate changes by this little of its size
_STILL_MPS = 1e-4  # no base is stiller
_HISTORY_STEPS = 30  # points in the report's plot
_LEVELLING_S = 5.0  # a base that sways is level with its recent past only


class Initializer:
    """One use: `given` or `aligned`."""

    def __init__(self, config: Config, known: Known, mounting: Mounting, notices: Notices) -> None:
        self._config, self._mounting, self._notices = config, mounting, notices
        self._c_pb = quat2mat(mounting.q_pb)
        self._sensor = config.sensor
        self._heading = known.heading
        nowhere = (_NOWHERE_LATITUDE_RAD, 0.0, config.initial.altitude or 0.0)
        self._place = known.place or Place(nowhere, (1e-3, 1e-3, 1e-3), False)
        self._earth_rate = wgs84.OMEGA if self._place.georeferenced else 0.0
        self.found_north = False

    def given(self, first_sample: Array) -> Hypothesis:
        initial = self._config.initial
        roll, pitch = alignment.level(first_sample["accel"] @ self._c_pb)
        tilt_sigma = math.radians(initial.tilt_sigma)
        if initial.roll is None or initial.pitch is None:
            tilt_sigma = _ROUGH_TILT_RAD
            self._notices.add(
                "tilt_not_given",
                "initial.roll or initial.pitch is not set, so the first sample gave it roughly.",
            )
        roll = roll if initial.roll is None else math.radians(initial.roll)
        pitch = pitch if initial.pitch is None else math.radians(initial.pitch)
        start = self._start(roll, pitch, "alignment.method is 'given'")
        start.velocity_n = np.array(initial.velocity or (0.0, 0.0, 0.0))
        start.widen(ATTITUDE, (tilt_sigma, tilt_sigma, 0.0))
        start.widen(VELOCITY, initial.velocity_sigma)
        return self._finish(start, first_sample, at_rest=False)

    def aligned(self, outcome: Outcome, first_fix: Array | None, events: Array) -> Hypothesis:
        """`events` are those of the alignment's last seconds."""
        if not self._place.georeferenced and first_fix is not None and outcome.at_rest:
            lat, lon, height = vec(first_fix["value"][0])
            north_m, east_m, up_m = vec(first_fix["sigma"][0])
            if math.isnan(height):
                height, up_m = self._place.lla[2], 100.0
            lever_b = vec(first_fix["lever_b"][0])
            self._place = Place((lat, lon, height), (north_m, east_m, up_m), True, None, lever_b)
            self._earth_rate = wgs84.OMEGA
        start = (
            self._at_rest(outcome.span, events, outcome.early)
            if outcome.at_rest
            else self._rough(outcome.span)
        )
        if outcome.early:
            self._notices.add(
                "finished_early",
                f"The vehicle moved, so alignment finished early, after "
                f"{outcome.span.duration_s:.1f} s at rest.",
            )
        upright = (start.c_np @ self._c_pb)[2, 2]
        if upright < 0.5 and self._mounting.source != "parameters":
            pose = "upside down" if upright < -0.5 else "on its side"
            self._notices.add(
                "not_upright",
                f"The base appears to be {pose}. If it is not, give the IMU's mounting in "
                "imu.mount_rpy or in /tf_static.",
            )
        return self._finish(start, outcome.samples[0], outcome.at_rest and not outcome.early)

    def history(self, span: Span) -> tuple[tuple[float, ...], ...]:
        """What shorter parts of a span would have given: see AlignmentResult."""
        steps = []
        for count in np.unique(np.linspace(2, len(span.edges), _HISTORY_STEPS).astype(int)):
            part = Span(span.edges[:count])
            roll, pitch = alignment.level(
                part.last(_LEVELLING_S).average("velocity_p") @ self._c_pb
            )
            heading = sigma_deg = math.nan
            if self.found_north and isinstance(found := self._find_north(part), north.North):
                roll, pitch, heading = mat2euler(found.c_np @ self._c_pb)
                sigma_deg = north.heading_sigma_deg(
                    self._sensor, found.rate_sigma, found.latitude_rad
                )
            angles_deg = map(math.degrees, (roll, pitch, heading % math.tau))
            steps.append((part.duration_s, *angles_deg, sigma_deg))
        return tuple(steps)

    def _find_north(self, span: Span) -> north.North | str:
        latitude_rad = self._place.lla[0] if self._place.georeferenced else None
        limit_deg = self._config.alignment.max_heading_sigma
        return north.find_north(span, self._sensor, latitude_rad, limit_deg)

    def _at_rest(self, span: Span, events: Array, early: bool) -> Start:
        config, why_not = self._config, f"alignment.method is '{self._config.alignment.method}'"
        if seeks_north(config):
            found = self._find_north(span)
            if isinstance(found, north.North):
                return self._gyrocompassed(span, found)
            self._notices.add("no_north", f"The gyros did not find north: {found}.")
            why_not = "the gyros did not find north"
        elif config.alignment.method == "auto":
            why_not = f"gyros of imu.grade '{config.imu.grade}' cannot see the Earth turn"

        recent = span.last(_LEVELLING_S)
        force_p, rate_p = recent.mean("velocity_p"), span.mean("angle_p")
        roll, pitch = alignment.level(force_p.value @ self._c_pb)
        self._heading = self._heading or self._measured_heading(roll, pitch, events)
        self._check_grade(rate_p)
        start = self._start(roll, pitch, why_not)
        start.levelled(force_p, recent.duration_s)
        start.measured_bias(rate_p, span.duration_s)
        # The base may be moving by whatever scatter of velocity the noise does not explain.
        from_noise = self._sensor.accel_noise_mps_per_root_s**2
        sway = (force_p.sigma**2 * recent.duration_s - 1.5 * from_noise) * BIN_S
        start.widen(VELOCITY, math.sqrt(max(sway, _STILL_MPS**2)))
        # A short lull that ended in motion, and was never quite still, may be the top of a swell.
        noise = self._sensor.gyro_noise_rad_per_root_s / math.sqrt(span.duration_s)
        if early and span.duration_s < _SWELL_S and rate_p.sigma > 3 * noise:
            start.widen(GYRO, _SWELL_PER_SCATTER * rate_p.sigma)
            start.widen(ATTITUDE, (_ROUGH_TILT_RAD / 2, _ROUGH_TILT_RAD / 2, 0.0))
            start.widen(VELOCITY, 1.0)
        return start

    def _gyrocompassed(self, span: Span, found: north.North) -> Start:
        if not self._place.georeferenced and self._place.origin_lla is None:
            lla = (found.latitude_rad, *self._place.lla[1:])
            self._place = dataclasses.replace(self._place, lla=lla)
        start = Start(self._sensor, self._place.lla, self._place.sigma_m, wgs84.OMEGA, found.c_np)
        if not self._place.georeferenced:  # the latitude is only as good as the gyros' view of it
            start.widen(GYRO, found.rate_sigma / max(abs(math.tan(found.latitude_rad)), 0.05))
        # The mean of a turning vector is shorter than the vector.
        turned_rad = wgs84.OMEGA * math.cos(found.latitude_rad) * span.duration_s
        size = float(np.linalg.norm(span.average("velocity_i"))) / (1 - turned_rad**2 / 24)
        force_p = Mean(-size * found.c_np[2], found.sway_mps / span.duration_s)
        start.widen(ATTITUDE, (0.0, 0.0, 1.0))
        start.levelled(force_p, span.duration_s)
        start.gyrocompassed(found)
        start.widen(VELOCITY, max(found.sway_mps, _STILL_MPS))
        sigma_rad = math.sqrt(start.covariance[ATTITUDE + 2, ATTITUDE + 2])
        north_part, east_part, _ = (found.c_np @ self._c_pb)[:, 0]
        heading = Heading(math.atan2(east_part, north_part), sigma_rad, FROM_GYROCOMPASS)
        if (given := self._heading) is not None:
            apart_rad = abs(math.remainder(given.angle_rad - heading.angle_rad, math.tau))
            if apart_rad > 4 * math.hypot(given.sigma_rad, sigma_rad):
                self._notices.add(
                    "heading_disagrees",
                    f"The gyrocompass heading is used. It is {math.degrees(apart_rad):.1f} deg "
                    "from the one known before: check initial.heading and imu.mount_rpy.",
                )
        self._heading, self.found_north = heading, True
        return start

    def _rough(self, span: Span) -> Start:
        self._notices.add(
            "started_in_motion",
            "The vehicle did not stand still, so it was levelled roughly in motion, with a large "
            "sigma and an unknown velocity. For a better start, keep it still at first.",
        )
        force_p = span.average("velocity_i") @ quat2mat(span.edges["q_ip"][-1])
        start = self._start(*alignment.level(force_p @ self._c_pb), "the vehicle was moving")
        start.widen(ATTITUDE, (_ROUGH_TILT_RAD, _ROUGH_TILT_RAD, 0.0))
        start.widen(VELOCITY, (position.UNKNOWN_SPEED_MPS, position.UNKNOWN_SPEED_MPS, 2.0))
        return start

    def _check_grade(self, rate_p: Mean) -> None:
        """A gyro that reads far more at rest than its grade allows must not be trusted as one."""
        rate = float(np.linalg.norm(rate_p.value))
        allowed = 6 * math.hypot(self._sensor.gyro_bias_rad_per_s, rate_p.sigma) + 3 * wgs84.OMEGA
        if rate > allowed and self._sensor.gyro_bias < GRADES["consumer"].gyro_bias:
            self._sensor = GRADES["consumer"]
            self._notices.add(
                "worse_than_grade",
                f"At rest the gyros read {math.degrees(rate) * 3600:.0f} deg/h, far more than "
                "imu.grade and imu.gyro_bias allow. The figures of 'consumer' are used instead.",
            )

    def _measured_heading(self, roll: float, pitch: float, events: Array) -> Heading | None:
        q_level_p = quat(mat2quat(euler2mat(roll, pitch, 0.0) @ self._c_pb.T))
        for number, source, module in registry.having(HEADING, SENSOR):
            values = [vec(value) for value in events[events["source"] == number]["value"]]
            own = getattr(self._config, module.name, None)
            if (
                values
                and source.first_heading
                and (found := source.first_heading(values, q_level_p, own))
            ):
                return Heading(*found, registry.heading_sources().index(source.heading_source))
        return None

    def _start(self, roll: float, pitch: float, why_no_north: str) -> Start:
        """For a heading that did not come from the gyros."""
        if self._heading is None:
            # The map is then defined by this heading, so within the filter it is exact.
            self._heading = Heading(_ARBITRARY_HEADING_RAD, 1e-6, NO_HEADING)
            self._notices.add(
                "no_heading",
                f"The heading is arbitrary, since {why_no_north} and initial.heading "
                f"is not set. It stays so until {registry.labels(POSITION, HEADING)} gives north.",
            )
        c_np = euler2mat(roll, pitch, self._heading.angle_rad) @ self._c_pb.T
        start = Start(self._sensor, self._place.lla, self._place.sigma_m, self._earth_rate, c_np)
        start.widen(ATTITUDE, (0.0, 0.0, self._heading.sigma_rad))
        if self._heading.source == NO_HEADING or not self._earth_rate:
            start.unknown_earth_rate()
        return start

    def _finish(self, start: Start, first_sample: Array, at_rest: bool) -> Hypothesis:
        assert self._heading is not None
        config, place = self._config, self._place
        hypothesis = new_hypotheses()[0]
        estimator, situation = hypothesis["estimator"], hypothesis["situation"]
        estimator["q_pb"][:], estimator["base_p"][:] = self._mounting.q_pb, self._mounting.base_p
        estimator["interval_s"] = 0.01
        estimator["history"]["instant"] = config.imu.sampling == "instant"
        estimator["history"]["runge_kutta"] = config.mechanization.scheme == "runge_kutta"
        estimator["strapdown"]["ned"] = config.mechanization.frame == "ned"
        estimator["strapdown"]["hold_altitude"] = config.hold_altitude
        if any(place.lever_b):
            c_eb = quat2mat(wgs84.q_en(*start.lla[:2])) @ start.c_np @ self._c_pb
            start.lla = wgs84.to_geodetic(vec(wgs84.to_ecef(*start.lla) - c_eb @ place.lever_b))
        start.write(estimator, first_sample["gyro"])
        for module in registry.modules():
            if module.configure:
                module.configure(
                    hypothesis["aids"][module.name], aid_setup(config, module, new_rig(config))
                )
        position.set_origin(situation, place.origin_lla or start.lla)
        situation["georeferenced"] = place.georeferenced
        situation["stays_put"] = config.vehicle == "handheld"
        situation["position_limit_m"][:] = config.position_limits_m
        decide.begin(hypothesis, self._heading.source, at_rest and config.aiding.enabled)
        return hypothesis
