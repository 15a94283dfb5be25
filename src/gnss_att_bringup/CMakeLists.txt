cmake_minimum_required(VERSION 3.8)
project(gnss_att_bringup NONE)

find_package(ament_cmake REQUIRED)

# They are at the top of the repository. The real path allows for a workspace that links to this package.
get_filename_component(package "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH)
get_filename_component(top "${package}/../.." ABSOLUTE)
install(
  DIRECTORY "${top}/launch" "${top}/config" "${top}/bags"
  DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
)

ament_package()
