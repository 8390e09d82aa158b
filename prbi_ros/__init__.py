"""Collaborative perception that stays safe when any vehicle may lie."""

from pkgutil import extend_path

# The generated `prbi_ros.msg` and `prbi_ros.srv` may lie in a build folder further down the path.
__path__ = extend_path(__path__, __name__)

__version__ = "0.1.0"
