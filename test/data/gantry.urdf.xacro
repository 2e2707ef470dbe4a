<?xml version="1.0"?>
<!-- A lift, a turntable, a two-stage telescope, a wrist and a gripper. -->
<robot name="gantry" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:macro name="block" params="name mass x y z at">
    <link name="${name}">
      <inertial>
        <origin xyz="${at}"/>
        <mass value="${mass}"/>
        <inertia ixx="${mass*(y*y+z*z)/12}" iyy="${mass*(x*x+z*z)/12}" izz="${mass*(x*x+y*y)/12}"
                 ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <collision>
        <origin xyz="${at}"/>
        <geometry><box size="${x} ${y} ${z}"/></geometry>
      </collision>
    </link>
  </xacro:macro>

  <link name="column">
    <collision>
      <origin xyz="-0.2 0 0.5"/>
      <geometry><cylinder radius="0.05" length="1"/></geometry>
    </collision>
  </link>
  <xacro:block name="carriage" mass="3" x="0.1" y="0.1" z="0.1" at="0 0 0"/>
  <xacro:block name="boom" mass="2" x="0.3" y="0.06" z="0.06" at="0.15 0 0"/>
  <xacro:block name="stage1" mass="1" x="0.3" y="0.05" z="0.05" at="0.15 0 0"/>
  <xacro:block name="stage2" mass="0.5" x="0.3" y="0.04" z="0.04" at="0.15 0 0"/>
  <xacro:block name="palm" mass="0.5" x="0.1" y="0.08" z="0.04" at="0.05 0 0"/>
  <xacro:block name="left" mass="0.05" x="0.06" y="0.01" z="0.02" at="0.03 0 0"/>
  <xacro:block name="right" mass="0.05" x="0.06" y="0.01" z="0.02" at="0.03 0 0"/>
  <link name="grasp"/>

  <joint name="lift" type="prismatic">
    <parent link="column"/><child link="carriage"/><axis xyz="0 0 1"/>
    <limit lower="0.2" upper="0.9" effort="200" velocity="0.8"/>
  </joint>
  <joint name="y" type="continuous">
    <parent link="carriage"/><child link="boom"/><origin xyz="0 0 0.1"/><axis xyz="0 0 1"/>
    <limit effort="40" velocity="2.5"/>
  </joint>
  <joint name="extend" type="prismatic">
    <parent link="boom"/><child link="stage1"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="0.25" effort="100" velocity="0.8"/>
  </joint>
  <joint name="extend_more" type="prismatic">
    <parent link="stage1"/><child link="stage2"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="0.25" effort="100" velocity="0.8"/>
    <mimic joint="extend"/>
  </joint>
  <joint name="1e3" type="revolute">
    <parent link="stage2"/><child link="palm"/><origin xyz="0.33 0 0"/><axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.5" effort="10" velocity="3"/>
  </joint>
  <joint name="grasp_mount" type="fixed">
    <parent link="palm"/><child link="grasp"/><origin xyz="0.14 0 0"/>
  </joint>
  <joint name="open" type="prismatic">
    <parent link="palm"/><child link="left"/><origin xyz="0.1 0 0"/><axis xyz="0 1 0"/>
    <limit lower="0.005" upper="0.1" effort="20" velocity="0.1"/>
  </joint>
  <joint name="open_too" type="prismatic">
    <parent link="palm"/><child link="right"/><origin xyz="0.1 0 0"/><axis xyz="0 1 0"/>
    <limit lower="-0.1" upper="-0.005" effort="20" velocity="0.1"/>
    <mimic joint="open" multiplier="-1"/>
  </joint>
</robot>
