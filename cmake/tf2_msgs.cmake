# The ROS wheels have no tf2_msgs. A type's name on the wire comes from its package, so TFMessage is
# generated as a package of that name, into a private folder that nodes/tf_message.py loads.
set(tf2 "${PROJECT_BINARY_DIR}/tf2_msgs")
file(CONFIGURE OUTPUT "${tf2}/source/msg/TFMessage.msg"
  CONTENT "geometry_msgs/TransformStamped[] transforms\n")
file(CONFIGURE OUTPUT "${tf2}/source/package.xml" @ONLY CONTENT [[
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>TFMessage alone.</description>
  <maintainer email="maintainers@prbi-ros.invalid">The prbi_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
]])
file(CONFIGURE OUTPUT "${tf2}/source/CMakeLists.txt" @ONLY CONTENT [[
cmake_minimum_required(VERSION 3.22)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
include("@CMAKE_CURRENT_LIST_DIR@/wheels.cmake")
ament_package()
]])

include(ExternalProject)
ExternalProject_Add(tf2_msgs_for_wheels
  PREFIX "${tf2}"
  SOURCE_DIR "${tf2}/source"
  CMAKE_ARGS
    "-DCMAKE_INSTALL_PREFIX=${tf2}/install"
    "-DPython3_EXECUTABLE=${Python3_EXECUTABLE}"
    -DPYTHON_INSTALL_DIR=python
    -DBUILD_TESTING=OFF)
# Not install(DIRECTORY), which under --symlink-install is given the folder before it exists.
install(CODE "file(INSTALL \"${tf2}/install/lib\" \"${tf2}/install/python\"
  DESTINATION \"\${CMAKE_INSTALL_PREFIX}/lib/prbi_ros/tf2_msgs\")")
