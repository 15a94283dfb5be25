from setuptools import find_packages, setup

NAME = "gnss_att_driver"

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "replay_node = gnss_att_driver.replay.node:main",
            "gnss_a_node = gnss_att_driver.nodes.gnss_a:main",
            "gnss_b_node = gnss_att_driver.nodes.gnss_b:main",
            "imu_node = gnss_att_driver.nodes.imu:main",
            "mag_node = gnss_att_driver.nodes.mag:main",
            "recorder_node = gnss_att_driver.nodes.recorder:main",
        ]
    },
)
