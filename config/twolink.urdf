<?xml version="1.0"?>
<!-- The paper's arm: two uniform rods of 1 m and 1 kg. Its x and y are x and z here, since
     gravity points down z. The joints have no stops, so only the controller keeps them in range. -->
<robot name="twolink">
  <material name="blue"><color rgba="0.2 0.45 0.75 1"/></material>
  <material name="orange"><color rgba="0.9 0.55 0.15 1"/></material>

  <link name="world"/>

  <joint name="joint1" type="continuous">
    <parent link="world"/>
    <child link="link1"/>
    <axis xyz="0 -1 0"/>
    <limit effort="150" velocity="50"/>
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0.5 0 0"/>
      <mass value="1"/>
      <inertia ixx="0.0005" iyy="0.08333333333333" izz="0.08333333333333" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.5 0 0" rpy="0 1.5707963 0"/>
      <geometry><cylinder radius="0.03" length="1"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="joint2" type="continuous">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="1 0 0"/>
    <axis xyz="0 -1 0"/>
    <limit effort="60" velocity="50"/>
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.5 0 0"/>
      <mass value="1"/>
      <inertia ixx="0.0005" iyy="0.08333333333333" izz="0.08333333333333" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.5 0 0" rpy="0 1.5707963 0"/>
      <geometry><cylinder radius="0.03" length="1"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <joint name="tip_joint" type="fixed">
    <parent link="link2"/>
    <child link="tip"/>
    <origin xyz="1 0 0"/>
  </joint>
  <link name="tip"/>
</robot>
