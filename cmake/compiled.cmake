# The tracker's and the defense's loops. Without Cython the build goes on, and they say so when used.
find_package(Python3 REQUIRED COMPONENTS Interpreter)
set(built "${PROJECT_BINARY_DIR}/native")
file(MAKE_DIRECTORY "${built}/package")
add_custom_target(${PROJECT_NAME}_compiled ALL
  COMMAND ${CMAKE_COMMAND} -E rm -rf "${built}/package/compiled"
  COMMAND Python3::Interpreter -B -m prbi_ros.native.build "${built}/package" "${built}/scratch"
    || ${CMAKE_COMMAND} -E echo "prbi_ros: the defense was not compiled"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
install(DIRECTORY "${built}/package/" DESTINATION "${PYTHON_INSTALL_DIR}/prbi_ros")
