"""Builds the first navigation state from an alignment, the parameters and any earlier state."""

from __future__ import annotations

import dataclasses
import math
from operator import attrgetter

import numpy as np
from transforms3d.euler import euler2mat, mat2euler
from transforms3d.quaternions import mat2quat, quat2mat

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import (
    FROM_GYROCOMPASS,
    HEADING,
    NO_HEADING,
    POSITION,
    SENSOR,
)
from ins_node.config.parameters import Config, aid_setup, new_rig
from ins_node.filter import propagation
from ins_node.filter.start import Start, with_earth_rate_in_bias
from ins_node.fusion import decide, position, resets
from ins_node.fusion.hypothesis import Hypothesis, new_hypotheses
from ins_node.geometry import wgs84
from ins_node.geometry.vector import quat, vec
from ins_node.inertial import alignment, north, quasi_static
from ins_node.inertial.rest import BIN_S, Span
from ins_node.inertial.states import ATTITUDE, GYRO, VELOCITY
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.startup import grade
from ins_node.navigator.startup.aligner import Outcome
from ins_node.navigator.startup.known import EXACT_M, EXACT_RAD, Heading, Known, Place

_NOWHERE_LATITUDE_RAD = math.radians(45.0)  # a local frame borrows the gravity of this latitude
_ARBITRARY_HEADING_RAD = math.pi / 2  # so that base_link starts with a yaw of zero in map
ROUGH_TILT_RAD = math.radians(6.0)  # what 1 m/s^2 of unseen acceleration does
_SWELL_S = 3.0  # a lull in a swell is shorter
_SWELL_PER_SCATTER = 20.0  # near its peak, a swinging rate changes by this little of its size
_STILL_MPS = 1e-4  # no base is stiller
_PARKED_MPS = 0.01  # a base that sways more is not held at rest
LEVELLING_S = 5.0  # a base that sways is level with its recent past only


class StartBuilder:
    """One use: `given`, `aligned` or `prior`."""

    def __init__(self, config: Config, known: Known, mounting: Mounting, notices: Notices) -> None:
        self._config, self._mounting, self._notices = config, mounting, notices
        self.c_pb = quat2mat(mounting.q_pb)
        self._sensor = config.sensor
        self.heading = known.heading
        nowhere = (_NOWHERE_LATITUDE_RAD, 0.0, config.initial.altitude or 0.0)
        self.place = known.place or Place(nowhere, EXACT_M, False)
        self._earth_rate = wgs84.OMEGA if self.place.georeferenced else 0.0
        self._afloat = config.vehicle == "marine"
        self.north: north.North | None = None  # what the gyros made of a stay
        self.found_north, self.may_find_north = False, config.seeks_north

    def given(self, first_sample: Array) -> Hypothesis:
        initial = self._config.initial
        roll, pitch = alignment.level(first_sample["accel"] @ self.c_pb)
        tilt_sigma = math.radians(initial.tilt_sigma)
        if initial.roll is None or initial.pitch is None:
            tilt_sigma = ROUGH_TILT_RAD
            self._notices.add(
                "tilt_not_given",
                "initial.roll or initial.pitch is not set, so the first sample gave it roughly.",
            )
        roll = roll if initial.roll is None else math.radians(initial.roll)
        pitch = pitch if initial.pitch is None else math.radians(initial.pitch)
        start = self._start(roll, pitch, "alignment.method is 'given'")
        start.velocity_n = np.array(initial.velocity or (0.0, 0.0, 0.0))
        start.inflate(ATTITUDE, (tilt_sigma, tilt_sigma, 0.0))
        start.inflate(VELOCITY, initial.velocity_sigma)
        return self._finish(start, first_sample, at_rest=False)

    def take_place(self, first_fix: Array | None) -> None:
        place = self.place
        wanted = place.lost_m or not place.georeferenced
        if wanted and first_fix is not None and not place.remembered:  # the filter tests that one
            lat, lon, height = vec(first_fix["value"][0])
            north_m, east_m, up_m = vec(first_fix["sigma"][0])
            if math.isnan(height):
                height, up_m = self.place.lla[2], 100.0
            lever_b = vec(first_fix["lever_b"][0])
            origin = place.origin_lla if place.georeferenced else None
            sigma_m = north_m, east_m, up_m
            self.place = Place((lat, lon, height), sigma_m, True, origin, lever_b, by_one_fix=True)
            self._earth_rate = wgs84.OMEGA
        if first_fix is not None and not place.remembered:
            self.place = dataclasses.replace(self.place, on_earth=True)

    def aligned(self, outcome: Outcome, first_fix: Array | None, events: Array) -> Hypothesis:
        """`events` are those of the alignment's last seconds."""
        if outcome.at_rest:
            self.take_place(first_fix)
        start = self._at_rest(outcome, events) if outcome.at_rest else self._rough(outcome)
        if outcome.early:
            self._notices.add(
                "finished_early",
                f"The vehicle moved, so alignment finished early, after "
                f"{outcome.span.duration_s:.1f} s at rest.",
            )
        upright = (start.c_np @ self.c_pb)[2, 2]
        any_way_up = self._mounting.source == "parameters" or self._config.vehicle == "foot"
        if upright < 0.5 and not any_way_up:
            pose = "upside down" if upright < -0.5 else "on its side"
            self._notices.add(
                "not_upright",
                f"The base appears to be {pose}. If it is not, give the IMU's mounting in "
                "imu.mount_rpy or in /tf_static.",
            )
        sways = self.north is not None and self.north.quasi_static.sway_mps > _PARKED_MPS
        still = outcome.at_rest and not (outcome.early or sways)
        hypothesis = self._finish(start, outcome.samples[0], still)
        if outcome.early or not outcome.at_rest:  # a short rest may have been a cruise
            hypothesis["control"]["unsettled_ns"] = outcome.samples["stamp_ns"][0]
        return hypothesis

    def prior(self, c_np: Array, sample: Array, earth_turns: bool) -> Hypothesis:
        """For a fit, which takes only the place, the IMU's errors and the aids from it."""
        self.heading, place = Heading(0.0, EXACT_RAD, NO_HEADING), self.place
        earth_rate = wgs84.OMEGA if earth_turns else self._earth_rate
        start = Start(self._sensor, place.lla, place.sigma_m, earth_rate, c_np)
        if not earth_rate:
            start.unknown_earth_rate()
        if not place.georeferenced:
            start.unknown_gravity()
        return self._finish(start, sample, at_rest=False)

    def find_north(self, span: Span, points: int = quasi_static.POINTS) -> north.North | None:
        if len(span.edges) < quasi_static.FEWEST_EDGES:
            return None
        latitude_rad = self.place.lla[0] if self.place.georeferenced else None
        return north.find_north(span, self._sensor, latitude_rad, self._afloat, points)

    def refusal(self, found: north.North | None, span: Span) -> str | None:
        if found is None:
            return f"{span.duration_s:.1f} s at rest is too short (alignment.duration)"
        if found.fault or found.sigma_deg <= self._config.alignment.max_heading_sigma:
            return found.fault
        return (
            f"after {span.duration_s:.0f} s the heading would be uncertain by "
            f"{min(found.sigma_deg, 180.0):.1f} deg (see imu.grade, alignment.duration and "
            "alignment.max_heading_sigma)"
        )

    def _at_rest(self, outcome: Outcome, events: Array) -> Start:
        config, span = self._config, outcome.span
        why_not = f"alignment.method is '{config.alignment.method}'"
        if config.seeks_north and not outcome.brief:
            self.north = found = self.find_north(span)
            refusal, why_not = self.refusal(found, span), "the gyros did not find north"
            if refusal and not outcome.interim:
                grade.say_no_north(self._notices, refusal)
            if found and found.fault:
                self.may_find_north = False
                self._check_grade(found.quasi_static.level_rate, found.quasi_static.rate_sigma)
            elif found:
                roll, pitch, heading = mat2euler(found.quasi_static.c_np @ self.c_pb)
                beaten = self.heading and self.heading.beats(heading, math.radians(found.sigma_deg))
                if not (refusal or (outcome.interim and beaten)):
                    return self._gyrocompassed(found)
                # Gyros with a large bias have more to learn from their mean than from the fit.
                if self._sensor.gyro_bias_rad_per_s < wgs84.OMEGA:
                    self.heading = self.heading or self._measured_heading(roll, pitch, events)
                    start = self._start(roll, pitch, why_not)
                    start.fitted(found.quasi_static)
                    return start
        elif config.alignment.method == "auto":
            why_not = f"gyros of imu.grade '{config.imu.grade}' cannot see the Earth turn"
        return self._levelled(span, events, outcome.early, why_not)

    def _levelled(self, span: Span, events: Array, early: bool, why_not: str) -> Start:
        recent = span.last(LEVELLING_S)
        force_p, rate_p = recent.mean("velocity_p"), span.mean("angle_p")
        roll, pitch = alignment.level(force_p.value @ self.c_pb)
        self.heading = self.heading or self._measured_heading(roll, pitch, events)
        if not self._afloat:  # a vessel may swing steadily
            self._check_grade(float(np.linalg.norm(rate_p.value)), rate_p.sigma)
        start = self._start(roll, pitch, why_not)
        start.levelled(force_p, recent.duration_s)
        start.measured_bias(rate_p, span.duration_s)
        # The base may be moving by whatever scatter of velocity the noise does not explain.
        from_noise = self._sensor.accel_noise_mps_per_root_s**2
        sway = (force_p.sigma**2 * recent.duration_s - 1.5 * from_noise) * BIN_S
        start.inflate(VELOCITY, math.sqrt(max(sway, _STILL_MPS**2)))
        # A short lull that ended in motion, and was never quite still, may be the top of a swell.
        noise = self._sensor.gyro_noise_rad_per_root_s / math.sqrt(span.duration_s)
        if (self._afloat or (early and span.duration_s < _SWELL_S)) and rate_p.sigma > 3 * noise:
            start.inflate(GYRO, _SWELL_PER_SCATTER * rate_p.sigma)
            start.inflate(ATTITUDE, (ROUGH_TILT_RAD / 2, ROUGH_TILT_RAD / 2, 0.0))
            start.inflate(VELOCITY, 1.0)
        return start

    def _gyrocompassed(self, found: north.North) -> Start:
        rate_sigma = math.hypot(found.quasi_static.rate_sigma, self._sensor.gyro_bias_rad_per_s)
        if not self.place.georeferenced:
            self.place = self.place.at_latitude(found.latitude_rad)
        place, c_np = self.place, found.quasi_static.c_np
        start = Start(self._sensor, place.lla, place.sigma_m, wgs84.OMEGA, c_np)
        if not place.georeferenced:  # the latitude is only as good as the gyros' view of it
            start.sensor = with_earth_rate_in_bias(start.sensor, math.degrees(rate_sigma) * 3600)
            tangent = max(abs(math.tan(found.latitude_rad)), 0.05)
            start.inflate(GYRO, np.abs(start.c_np[2]) * rate_sigma / tangent)
        start.inflate(ATTITUDE, (0.0, 0.0, 1.0))
        start.fitted(found.quasi_static)
        start.inflate(ATTITUDE, (0.0, 0.0, found.hemisphere_rad))
        sigma_rad = math.sqrt(start.covariance[ATTITUDE + 2, ATTITUDE + 2])
        north_part, east_part, _ = (start.c_np @ self.c_pb)[:, 0]
        heading = Heading(math.atan2(east_part, north_part), sigma_rad, FROM_GYROCOMPASS)
        grade.say_north(self._notices, heading, self.heading)
        self.heading, self.found_north = heading, True
        return start

    def _rough(self, outcome: Outcome) -> Start:
        span, unsaid = outcome.span, self._config.seeks_north and self._config.vehicle == "free"
        self._notices.add(
            "started_in_motion",
            "The vehicle did not stand still, so it was levelled roughly in motion, with a large "
            "sigma and an unknown velocity. For a better start, keep it still at first."
            + (" If it floats, set vehicle to marine." if unsaid else ""),
            count=not outcome.brief,
        )
        force_p = span.average("velocity_i") @ quat2mat(span.edges["q_ip"][-1])
        start = self._start(*alignment.level(force_p @ self.c_pb), "the vehicle was moving")
        start.inflate(ATTITUDE, (ROUGH_TILT_RAD, ROUGH_TILT_RAD, 0.0))
        start.inflate(VELOCITY, (resets.UNKNOWN_SPEED_MPS, resets.UNKNOWN_SPEED_MPS, 2.0))
        return start

    def _check_grade(self, rate: float, sigma: float) -> None:
        """A gyro that reads far more at rest than its grade allows must not be trusted as one."""
        better = self._sensor.gyro_bias < grade.WORST.gyro_bias
        if better and north.beyond_grade(rate, sigma, self._sensor):
            self._sensor, self.may_find_north = grade.WORST, False
            grade.say_worse(self._notices, rate)

    def _measured_heading(self, roll: float, pitch: float, events: Array) -> Heading | None:
        q_level_p = quat(mat2quat(euler2mat(roll, pitch, 0.0) @ self.c_pb.T))
        for number, source, module in registry.having(HEADING, SENSOR):
            values = events[events["source"] == number]["value"].tolist()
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
        if self.heading is None:
            # The map is then defined by this heading, so within the filter it is exact.
            self.heading = Heading(_ARBITRARY_HEADING_RAD, EXACT_RAD, NO_HEADING)
            self._notices.add(
                "no_heading",
                f"The heading is arbitrary, since {why_no_north} and initial.heading "
                f"is not set. It stays so until {registry.labels(POSITION, HEADING)} gives north.",
            )
        c_np = euler2mat(roll, pitch, self.heading.angle_rad) @ self.c_pb.T
        start = Start(self._sensor, self.place.lla, self.place.sigma_m, self._earth_rate, c_np)
        start.inflate(ATTITUDE, (0.0, 0.0, self.heading.sigma_rad))
        if self.heading.source == NO_HEADING or not self._earth_rate:
            start.unknown_earth_rate()
        if self.place.lost_m:
            start.unknown_gravity()
        return start

    def _finish(self, start: Start, first_sample: Array, at_rest: bool) -> Hypothesis:
        assert self.heading is not None
        config, place = self._config, self.place
        hypothesis = new_hypotheses()[0]
        estimator, control = hypothesis["estimator"], hypothesis["control"]
        estimator["q_pb"][:], estimator["base_p"][:] = self._mounting.q_pb, self._mounting.base_p
        estimator["interval_s"] = 0.01
        estimator["history"]["instant"] = config.imu.sampling == "instant"
        estimator["history"]["runge_kutta"] = config.mechanization.scheme == "runge_kutta"
        estimator["strapdown"]["ned"] = config.mechanization.frame == "ned"
        estimator["strapdown"]["hold_altitude"] = config.hold_altitude
        if any(place.lever_b):
            c_eb = quat2mat(wgs84.q_en(*start.lla[:2])) @ start.c_np @ self.c_pb
            start.lla = wgs84.to_geodetic(vec(wgs84.to_ecef(*start.lla) - c_eb @ place.lever_b))
        start.write(estimator, first_sample["gyro"])
        propagation.set_gyro_delay(estimator, config.imu.gyro_delay or 0, config.gyro_delay_sigma_s)
        for module in registry.modules():
            if module.configure:
                module.configure(
                    hypothesis["aids"][module.name], aid_setup(config, module, new_rig(config))
                )
        for number, source, _ in registry.entries():
            if source.lasting:
                times_s = np.array(source.lasting.times_s)
                if source.lasting.parameter:
                    times_s *= attrgetter(source.lasting.parameter)(config) / times_s[0]
                control["statuses"][number]["errors"]["times_s"][: len(times_s)] = times_s
        position.set_origin(control, place.origin_lla or start.lla)
        control["georeferenced"], control["on_earth"] = place.georeferenced, place.on_earth
        control["borrowed"], control["remembered"] = place.borrowed, place.remembered
        control["lost_sigma_m"], control["by_one_fix"] = place.lost_m, place.by_one_fix
        control["stays_put"] = config.vehicle == "handheld"
        control["pivots"] = config.turns_for_north
        control["position_limit_m"][:] = config.position_limits_m
        at_rest = at_rest and config.aiding.enabled and not self._afloat
        decide.begin(hypothesis, self.heading.source, at_rest)
        return hypothesis
