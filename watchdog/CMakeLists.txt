# setup.py runs this, and installs the result as part of the Python package.
cmake_minimum_required(VERSION 3.16)
project(proxycbf_watchdog C CXX)

find_package(controller_interface REQUIRED)
find_package(pluginlib REQUIRED)
find_package(rclcpp REQUIRED)
find_package(std_msgs REQUIRED)

add_library(proxycbf_watchdog MODULE controller.cpp)
target_compile_features(proxycbf_watchdog PRIVATE cxx_std_17)
target_compile_options(proxycbf_watchdog PRIVATE -Wall -Wextra)
target_link_libraries(proxycbf_watchdog PRIVATE
  controller_interface::controller_interface pluginlib::pluginlib rclcpp::rclcpp
  ${std_msgs_TARGETS})

install(TARGETS proxycbf_watchdog DESTINATION lib)
install(FILES plugin.xml DESTINATION share/proxycbf_ros)
# pluginlib's own macro would register the plugin under this project's name, not the package's.
file(WRITE ${CMAKE_BINARY_DIR}/proxycbf_ros "share/proxycbf_ros/plugin.xml\n")
install(FILES ${CMAKE_BINARY_DIR}/proxycbf_ros
  DESTINATION share/ament_index/resource_index/controller_interface__pluginlib__plugin)
