"""Packaging for both colcon and pip. ROS itself is never a pip dependency."""

from glob import glob

from setuptools import find_packages, setup

setup(
    name="ins_node",
    version="0.1.0",
    description="Inertial navigation for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ins_node", "ins_node.*"]),
    package_data={"ins_node": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ins_node"]),
        ("share/ins_node", ["package.xml"]),
        ("share/ins_node/launch", glob("launch/*.launch.py")),
        ("share/ins_node/config", glob("config/*")),
    ],
    # Only what apt has too: a colcon-built script may check these before it starts.
    install_requires=["numpy>=1.21", "transforms3d>=0.3.1", "PyYAML", "matplotlib", "rich"],
    extras_require={
        "all": ["numba", "rosbags>=0.11.9", "allantools"],
        "test": ["pytest"],
    },
    entry_points={"console_scripts": ["ins = ins_node.cli:main"]},
    zip_safe=False,
)
