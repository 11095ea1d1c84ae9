# Outdoors, on a wheel driver that keeps publishing odom -> base_link or base_footprint.
# The node adds map -> odom. docs/nav2.md goes through it.
/**:
  ros__parameters:
    vehicle: wheeled
    imu:
      grade: consumer
    publish:
      planar: true
      tf:
        mode: map_to_odom
        rate: 50.0
