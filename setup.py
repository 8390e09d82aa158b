"""What pyproject.toml cannot say: the ROS package's version and shared files, and the compiling."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext

SHARE = "share/prbi_ros"


class Compiled(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class Compile(build_ext):
    def run(self) -> None:
        """Without a compiler the install goes on, and the defense says so when it is used."""
        package = Path(self.build_lib, "prbi_ros")
        subprocess.run([sys.executable, "-m", "prbi_ros.native.build", package])


setup(
    distclass=Compiled,
    cmdclass={"build_ext": Compile},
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
