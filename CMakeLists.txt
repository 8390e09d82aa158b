cmake_minimum_required(VERSION 3.22)
project(prbi_ros)

option(PRBI_MESSAGES_ONLY "Build the messages alone, for a package that pip installed" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

include(cmake/wheels.cmake)
find_package(tf2_msgs QUIET)
if(NOT tf2_msgs_FOUND)
  include(cmake/tf2_msgs.cmake)
endif()

if(NOT PRBI_MESSAGES_ONLY)
  # The generator has claimed ament_python_install_package for this name, and installs an empty
  # __init__.py. Give it ours, and install the sources beside its output.
  configure_file(prbi_ros/__init__.py rosidl_generator_py/prbi_ros/__init__.py COPYONLY)
  install(DIRECTORY prbi_ros DESTINATION "${PYTHON_INSTALL_DIR}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  include(cmake/compiled.cmake)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

  function(install_entry_point name module destination)
    configure_file(cmake/entry_point.py.in entry_points/${name} @ONLY)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/entry_points/${name}" DESTINATION ${destination})
  endfunction()
  install_entry_point(prbi prbi_ros.cli.main bin)
  file(GLOB modules CONFIGURE_DEPENDS prbi_ros/nodes/*/*.py)
  foreach(module ${modules})
    file(STRINGS ${module} main REGEX "^def main\\(")
    if(main)
      get_filename_component(node ${module} NAME_WE)
      cmake_path(GET module PARENT_PATH folder)
      cmake_path(GET folder FILENAME job)
      install_entry_point(${node} prbi_ros.nodes.${job}.${node} lib/${PROJECT_NAME})
    endif()
  endforeach()

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    ament_add_pytest_test(tests test TIMEOUT 1800)
  endif()
endif()

ament_package()
