<?xml version="1.0"?>
<package format="3">
  <name>pclf_controller</name>
  <version>0.1.0</version>
  <description>Controllers for switched linear plants that carry their own proof of stability</description>
  <maintainer email="maintainers@example.org">pclf_controller maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- What the nodes need. The offline tools get the rest from pip, or from the keys below. -->
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>

  <test_depend>launch_testing</test_depend>
  <test_depend>python3-matplotlib</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-scipy</test_depend>
  <!-- It brings Clarabel and OSQP. It must be asked for, since pip may replace the system's numpy. -->
  <test_depend condition="$PCLF_PIP_SOLVERS == 1">python3-cvxpy-pip</test_depend>
  <!-- For threadpoolctl, which synthesis imports. It has no rosdep key, and this depends on it. -->
  <test_depend condition="$PCLF_PIP_SOLVERS == 1">python3-sklearn</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
