"""The part of the pip package that comes from the ROS package: its version and its shared files."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import setup

SHARE = "share/prbi_ros"

setup(
    version=ElementTree.parse("package.xml").findtext("version"),
    # A wheel carries the sources of the messages, which are built where ROS is first needed.
    data_files=[
        (SHARE, ["CMakeLists.txt", "package.xml"]),
        *(
            (f"{SHARE}/{folder}", sorted(str(file) for file in Path(folder).glob("*.*")))
            for folder in ("cmake", "config", "launch", "msg", "srv")
        ),
    ],
)
