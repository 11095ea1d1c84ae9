"""/diagnostics and the log repeat the navigator's verdict."""

import ros_probe as ros

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from driving import pick, seconds
from faults import WHEELED, Outcome, drive, during, moved
from sensor_msgs.msg import Imu, NavSatFix

from ins_node.aids import registry
from ins_node.intake.notices import Notices
from ins_node.ros.fault_log import FaultLog


@pytest.mark.long
def test_a_source_is_distrusted_and_trusted_again(probe, ins):
    trip = drive(80, rate_hz=20)
    fixes = during(trip.fixes, 55, 65, lambda fix: moved(fix, north_m=60))
    node = ins("node", parameters=WHEELED | {"publish.diagnostics.rate": 10})
    probe.until(lambda: probe.status)
    receiver, imu = probe.publisher("/gnss/fix", NavSatFix), probe.publisher("/imu/data_raw", Imu)
    waiting, time_s = list(fixes), seconds(trip.imu)

    def send_fixes(at_ns):
        while waiting and waiting[0].stamp_ns <= at_ns:
            receiver.publish(registry.inputs()["gnss"].to_message(NavSatFix(), waiting.pop(0)))

    for start_s, end_s, level in ((-1, 52.5, "ok"), (52.5, 62.5, "warn"), (62.5, 80, "ok")):
        part = pick(trip.imu, (start_s < time_s) & (time_s <= end_s))
        status = probe.send(imu, part, send_fixes, burst=20)
        offline = Outcome(trip, fixes, WHEELED, pick(trip.imu, time_s <= end_s)).status
        assert offline.level == level
        assert status["level"] == getattr(DiagnosticStatus, level.upper())
        assert status["message"] == offline.message
        assert status["gnss_position.standing"] == offline.aids["gnss_position"].standing
    lines = [line for line in node.output.splitlines() if "gnss_position" in line]
    assert len(lines) == 2
    assert "[WARN]" in lines[0] and "gnss_position disagreed with the IMU" in lines[0]
    assert "[INFO]" in lines[1] and "gnss_position is no longer distrusted" in lines[1]


def test_a_fault_that_comes_and_goes_does_not_flood_the_log(capfd):
    log, notices = FaultLog(ros.rclpy.logging.get_logger("faults")), Notices()
    faults = {"wheel_speed_distrusted": "The wheels disagree."}
    notices.add(*next(iter(faults.items())))
    for second in range(3600):
        log.update(notices, {} if second % 2 else faults, second)
    lines = "".join(capfd.readouterr()).splitlines()
    assert 4 <= len(lines) <= 30  # of 3600 changes
    assert all("The wheels disagree." in line for line in lines[::2])
    assert all("wheel_speed is no longer distrusted." in line for line in lines[1::2])
    for second in range(3600, 4300):
        log.update(notices, faults, second)
    assert "".join(capfd.readouterr()).count("The wheels disagree.") == 1


def test_the_end_of_a_fault_is_told_in_its_own_words(capfd):
    log, notices = FaultLog(ros.rclpy.logging.get_logger("faults")), Notices()
    notices.add("falling_behind", message := "The node is 0.5 s behind. Lower the rates.")
    log.update(notices, {"falling_behind": message}, 0)
    log.update(notices, {}, 1)
    said = "".join(capfd.readouterr())
    assert said.endswith("This no longer applies: The node is 0.5 s behind.\n")
