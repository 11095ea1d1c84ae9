"""What the other senses read on a simulated trip, worked out with scipy from its truth alone."""

import numpy as np
from driving import seconds, wrapped
from scipy.spatial.transform import Rotation

from ins_node.geometry.arrays import to_ned
from ins_node.measurements import BodyVelocity, Depth, Heading, MapPose, OdometryPose, Range

OPTICAL = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True)


def wxyz(rotation):
    x, y, z, w = rotation.as_quat().tolist()
    return w, x, y, z


class Senses:
    """At every `each`th sample. The world is east-north-up about the start."""

    def __init__(self, trip, each=5, seed=0):
        truth, rows = trip.truth, slice(0, None, each)
        self.truth, self.rng = truth, np.random.default_rng(seed)
        self.stamps, self.time = truth.stamp_ns[rows].tolist(), seconds(truth)[rows]
        offset = truth.position_ecef_m - truth.position_ecef_m[0]
        self.true_ned = to_ned(offset, truth.latitude_deg[:1], truth.longitude_deg[:1])
        self.position = self.true_ned[rows][:, [1, 0, 2]] * [1, 1, -1]
        self.velocity = truth.velocity_ned_mps[rows][:, [1, 0, 2]] * [1, 1, -1]
        self.heading = truth.heading_deg[rows]
        angles = np.column_stack([truth.roll_deg, -truth.pitch_deg, 90 - truth.heading_deg])
        self.attitude = Rotation.from_euler("xyz", angles[rows], degrees=True)

    def noise(self, sigma, width=3):
        return self.rng.normal(0, sigma, (len(self.time), width))

    def seen_from(self, turn=None, shift=(0, 0, 0), mount=None, lever=(0, 0, 0), sigma_m=0.01):
        """Noisy poses of a sensor, in a frame that lies at this turn and shift."""
        into = Rotation.identity() if turn is None else turn.inv()
        position = self.position + self.attitude.apply(np.array(lever, float)) - shift
        attitude = into * self.attitude * Rotation.from_rotvec(self.noise(np.radians(0.2)))
        position = into.apply(position) + self.noise(sigma_m)
        return position, attitude if mount is None else attitude * mount

    def _poses(self, kind, position, attitude, **fields):
        turns = [None] * len(position) if attitude is None else list(map(wxyz, attitude))
        return [
            kind(stamp, tuple(place), q, **fields)
            for stamp, place, q in zip(self.stamps, position.tolist(), turns)
        ]

    def poses(self, position, attitude, **fields):
        return self._poses(MapPose, position, attitude, **fields)

    def odometry(self, position, attitude, **fields):
        return self._poses(OdometryPose, position, attitude, **fields)

    def drifted(self, scale=1.0, deg_per_s=0.0):
        """Poses from where it started, whose steps are too long and turn steadily."""
        steps = scale * self.attitude[:-1].inv().apply(np.diff(self.position, axis=0))
        drift = Rotation.from_rotvec(np.outer(np.radians(deg_per_s) * self.time, [0, 0, 1]))
        attitude = self.attitude[0].inv() * drift * self.attitude
        steps = attitude[:-1].apply(steps + self.noise(0.002)[1:])
        return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]), attitude

    def headings(self, offset_deg=0.0, sigma_deg=0.3, **fields):
        read = self.heading - offset_deg + self.noise(sigma_deg, 1)[:, 0]
        return [Heading(*pair, sigma_deg, **fields) for pair in zip(self.stamps, read.tolist())]

    def body_velocity(self, mount=None, lever=(0, 0, 0)):
        place = self.attitude.apply(np.array(lever, float))
        velocity = self.velocity + np.gradient(place, self.time, axis=0)
        sensor = self.attitude if mount is None else self.attitude * mount
        return sensor.inv().apply(velocity) + self.noise(0.01)

    def velocities(self, read, **fields):
        return [
            BodyVelocity(stamp, tuple(row), (0.01,) * 3, **fields)
            for stamp, row in zip(self.stamps, read.tolist())
        ]

    def depth(self):
        return 400 - self.position[:, 2] + self.noise(0.02, 1)[:, 0]

    def depths(self, read, **fields):
        return [Depth(*pair, **fields) for pair in zip(self.stamps, read.tolist())]

    def anchors(self):
        """Six around the track, at several heights."""
        low, high = self.position.min(0) - (15, 15, 0), self.position.max(0) + 15
        shares = [(0, 0, 0.2), (1, 0, 1), (1, 1, 0.2), (0, 1, 1), (0.5, 0, 0.6), (0.5, 1, 0.1)]
        return low + (high - low) * np.array(shares)

    def distances(self, anchors, lever=(0, 0, 0)):
        tag = self.position + self.attitude.apply(np.array(lever, float))
        return np.linalg.norm(tag[:, None] - anchors, axis=2) + self.noise(0.1, len(anchors))

    def ranges(self, anchors, read):
        """All anchors at each stamp, but for those that read NaN."""
        return [
            Range(stamp, tuple(anchor), metres, 0.1)
            for stamp, row in zip(self.stamps, read.tolist())
            for anchor, metres in zip(anchors.tolist(), row)
            if metres > 0
        ]

    def during(self, measurements, start_s, end_s=np.inf, keep=True):
        return [m for m in measurements if (start_s <= seconds(m) < end_s) == keep]

    def errors(self, rows, from_s=0.0):
        """In `map`: of the level position, the height and the heading."""
        rows = rows[seconds(rows) >= from_s]
        at = np.searchsorted(self.truth.stamp_ns, rows["stamp_ns"])
        miss = rows["position_ned_m"] - self.true_ned[at]
        turn = wrapped(rows["roll_pitch_heading_deg"][:, 2] - self.truth.heading_deg[at])
        return np.hypot(miss[:, 0], miss[:, 1]), abs(miss[:, 2]), abs(turn)

    def misleading(self, rows):
        """The share of the time that one of those is beyond four sigmas."""
        sigma = rows["sigma_position_ned_m"]
        sigmas = np.hypot(*sigma[:, :2].T), sigma[:, 2], rows["sigma_roll_pitch_heading_deg"][:, 2]
        return max(np.mean(e > 4 * s + 0.05) for e, s in zip(self.errors(rows), sigmas))
