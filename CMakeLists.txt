# The colcon build. setup.py makes the same tree a pip package, without ROS.
cmake_minimum_required(VERSION 3.16)
project(uwb_pose)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/RangeArray.msg DEPENDENCIES std_msgs)

# Before Lyrical, ament_python_install_package clashes with the generated package of this name.
install(
  DIRECTORY uwb_pose/
  DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# What a console_scripts entry point is to setuptools.
function(install_script name module function)
  set(script ${CMAKE_CURRENT_BINARY_DIR}/scripts/${name})
  configure_file(resource/script.in ${script} @ONLY)
  install(PROGRAMS ${script} DESTINATION lib/${PROJECT_NAME})
endfunction()

foreach(node driver calibration estimator composed simulator)
  install_script(${node}_node uwb_pose.nodes.main ${node})
endforeach()
install_script(wait_for_pose uwb_pose.nodes.main wait_for_pose)
install_script(uwb-pose uwb_pose.cli.main main)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/scripts/uwb-pose DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
