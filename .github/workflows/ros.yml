name: colcon test
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted, lyrical]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    env:
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/ins_node
      - name: Install dependencies
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src -y
      - name: Build and test
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build
          source install/setup.bash
          ros2 run ins_node ins extras
          ros2 run ins_node ins compile
          ros2 run ins_node ins doctor --no-robot
          # The reference recordings are not public, so the tests that need them skip.
          CI=false colcon test --event-handlers console_direct+
          colcon test-result --verbose
          python3 src/ins_node/tools/count_tests.py build/ins_node/pytest.xml
