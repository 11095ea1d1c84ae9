# Outdoors, following GPS waypoints. docs/nav2.md goes through it.
# The node publishes map -> odom -> base_link, so switch that last edge off in the wheel driver.
/**:
  ros__parameters:
    vehicle: wheeled
    imu:
      grade: consumer
    gnss:
      default_sigma: 2.0          # m, for fixes without a covariance
    frames:
      base_link: base_link        # base_footprint, if that is the root of the URDF
    publish:
      planar: true                # costmaps stay usable on hills
      tf:
        mode: full
        rate: 50.0
      odometry_local:
        rate: 50.0
