# Compiles the modules that have a .pxd file, so that no node does when it starts.
find_package(Python3 REQUIRED COMPONENTS Interpreter)
execute_process(COMMAND "${Python3_EXECUTABLE}" -c "import Cython.Build.SharedModule, setuptools"
  RESULT_VARIABLE lacks_cython ERROR_QUIET)
if(lacks_cython)
  message(WARNING "${Python3_EXECUTABLE} lacks Cython 3.1, without which the defense is too slow "
    "for a vehicle. Install requirements/core.txt, and build with --cmake-force-configure.")
else()
  set(built "${PROJECT_BINARY_DIR}/native")
  add_custom_target(${PROJECT_NAME}_compiled ALL
    COMMAND "${CMAKE_COMMAND}" -E rm -rf "${built}/package"
    COMMAND Python3::Interpreter -B -m prbi_ros.native.build "${built}/package" "${built}/scratch"
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
  install(DIRECTORY "${built}/package/" DESTINATION "${PYTHON_INSTALL_DIR}/prbi_ros")
endif()
