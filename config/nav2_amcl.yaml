# Indoors, beside AMCL or slam_toolbox, which own map. docs/nav2.md goes through it.
# The node publishes odom -> base_link, so switch that edge off in the wheel driver.
/**:
  ros__parameters:
    vehicle: wheeled              # free for mecanum wheels
    imu:
      grade: consumer
    frames:
      base_link: base_link        # base_footprint, if that is the root of the URDF
    publish:
      planar: true
      tf:
        mode: odom_to_base
        rate: 50.0
      odometry_local:
        rate: 50.0
