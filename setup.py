"""Packaging for both colcon and pip. ROS itself is never a pip dependency."""

import os
from glob import glob

from setuptools import find_packages, setup

EXTRAS = [
    # 0.58.0 declares that numpy 1.21 will do, and then refuses it. _shortcuts.py has the bound.
    "numba!=0.58.0,<0.69",
    *("rosbags>=0.11.9", "allantools", "pyulog", "pynmea2", "gpxpy", "pygeomag>=1.1", "pyproj"),
]

setup(
    name="ins_node",
    version="0.1.0",
    description="Inertial navigation for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ins_node", "ins_node.*"]),
    package_data={"ins_node": ["py.typed"], "ins_node.analysis.report": ["*.js", "*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ins_node"]),
        ("share/ins_node", ["package.xml"]),
        ("share/ins_node/launch", glob("launch/*.launch.py")),
        ("share/ins_node/config", glob("config/*")),
    ],
    install_requires=["numpy>=1.21", "transforms3d>=0.3.1", "PyYAML", "matplotlib", "rich"]
    # Under colcon, rosdep has supplied all that the node needs, and a script that it builds may
    # refuse to start over anything else that is listed here.
    + ([] if os.environ.get("COLCON") else EXTRAS),
    extras_require={"test": ["pytest"], "parquet": ["pyarrow"]},
    entry_points={"console_scripts": ["ins = ins_node.cli:main"]},
    zip_safe=False,
)
