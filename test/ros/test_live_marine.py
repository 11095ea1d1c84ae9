"""A vessel's heave and NMEA sentences, over real DDS."""

import ros_probe as ros

import pytest
from driving import PLACE, run, simulated
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64, String


def test_the_node_publishes_the_heave_and_the_sentences_of_the_replay(probe, ins):
    pynmea2 = pytest.importorskip("pynmea2")
    trip = simulated("moored", "industrial", 20, rate_hz=20)
    vessel = PLACE | {"vehicle": "marine", "imu.grade": "industrial", "initial.heading": 30.0}
    vessel["aiding.position_limit"] = 1e4
    heaves = probe.listen("/ins/heave", Float64, ros.DEEP)
    texts = probe.listen("/ins/nmea", String, ros.DEEP)
    ins("node", parameters=vessel | {"publish.nmea.enabled": True, "publish.nmea.rate": 1.0})
    probe.until(lambda: probe.status)
    probe.send(probe.publisher("/imu/data_raw", Imu), trip.imu, burst=20)
    last = run([trip.imu], vessel)[1][-1]
    probe.until(lambda: heaves and texts and "221340.000" in texts[-1].data)
    probe.until(lambda: heaves[-1].data == pytest.approx(last["heave_m"], abs=1e-6))
    gga, _, _, hdt, _, ashr = (pynmea2.parse(each, True) for each in texts[-1].data.split())
    assert (gga.latitude, gga.gps_qual) == (pytest.approx(last["latitude_deg"], abs=1e-7), 6)
    assert gga.altitude + float(gga.geo_sep) == pytest.approx(last["altitude_m"], abs=0.011)
    found = [float(each) for each in (ashr.roll, ashr.pitch, hdt.heading, ashr.heave)]
    assert found == pytest.approx([*last["roll_pitch_heading_deg"], last["heave_m"]], abs=0.011)
    assert 15 <= len(texts) <= 19
