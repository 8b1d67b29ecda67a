<?xml version="1.0"?>
<!-- A six-joint arm with a reach of 1 m, upright at zero. Each link is a solid cylinder along z. -->
<robot name="arm">
  <link name="base"/>

  <joint name="pan" type="continuous">
    <parent link="base"/>
    <child link="shoulder"/>
    <origin xyz="0 0 0.15"/>
    <axis xyz="0 0 1"/>
    <limit effort="100" velocity="3"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="shoulder">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="4"/>
      <inertia ixx="0.0084" iyy="0.0084" izz="0.0072" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder radius="0.06" length="0.12"/></geometry>
    </visual>
  </link>

  <joint name="lift" type="revolute">
    <parent link="shoulder"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit effort="120" velocity="3" lower="-2.2" upper="2.2"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.21"/>
      <mass value="5"/>
      <inertia ixx="0.0766" iyy="0.0766" izz="0.00625" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.21"/>
      <geometry><cylinder radius="0.05" length="0.42"/></geometry>
    </visual>
  </link>

  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.42"/>
    <axis xyz="0 1 0"/>
    <limit effort="80" velocity="3" lower="-2.7" upper="2.7"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.19"/>
      <mass value="2.5"/>
      <inertia ixx="0.0311" iyy="0.0311" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.19"/>
      <geometry><cylinder radius="0.04" length="0.38"/></geometry>
    </visual>
  </link>

  <joint name="twist" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0 0 0.38"/>
    <axis xyz="0 0 1"/>
    <limit effort="25" velocity="3" lower="-3.1" upper="3.1"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="1.2"/>
      <inertia ixx="0.00175" iyy="0.00175" izz="0.0015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.05" length="0.1"/></geometry>
    </visual>
  </link>

  <joint name="bend" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 1 0"/>
    <limit effort="25" velocity="3" lower="-2.2" upper="2.2"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="1"/>
      <inertia ixx="0.00146" iyy="0.00146" izz="0.00125" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.05" length="0.1"/></geometry>
    </visual>
  </link>

  <joint name="turn" type="continuous">
    <parent link="hand"/>
    <child link="flange"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/>
    <limit effort="12" velocity="3"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="flange">
    <inertial>
      <origin xyz="0 0 0.025"/>
      <mass value="0.8"/>
      <inertia ixx="0.00115" iyy="0.00115" izz="0.00196" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.025"/>
      <geometry><cylinder radius="0.07" length="0.05"/></geometry>
    </visual>
  </link>

  <joint name="tool" type="fixed">
    <parent link="flange"/>
    <child link="tool0"/>
    <origin xyz="0 0 0.05"/>
  </joint>
  <link name="tool0"/>
</robot>
