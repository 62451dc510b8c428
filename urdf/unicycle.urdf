<?xml version="1.0"?>
<!-- A differential drive, x forward. It stands on a frictionless foot under each wheel and each
     caster; the wheel model supplies all grip. -->
<robot name="unicycle">
  <material name="shell"><color rgba="0.16 0.47 0.84 1"/></material>
  <material name="frame"><color rgba="0.17 0.18 0.21 1"/></material>
  <material name="metal"><color rgba="0.72 0.74 0.78 1"/></material>
  <material name="front"><color rgba="0.95 0.45 0.15 1"/></material>
  <link name="base">
    <inertial>
      <mass value="1.0"/>
      <inertia ixx="0.003" iyy="0.003" izz="0.005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision name="hull">
      <origin xyz="0 0 0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.1" length="0.06"/></geometry>
    </collision>
    <collision name="foot_left">
      <origin xyz="0 0.08 -0.02" rpy="0 0 0"/>
      <geometry><sphere radius="0.02"/></geometry>
    </collision>
    <collision name="foot_right">
      <origin xyz="0 -0.08 -0.02" rpy="0 0 0"/>
      <geometry><sphere radius="0.02"/></geometry>
    </collision>
    <collision name="foot_front">
      <origin xyz="0.08 0 -0.02" rpy="0 0 0"/>
      <geometry><sphere radius="0.02"/></geometry>
    </collision>
    <collision name="foot_rear">
      <origin xyz="-0.08 0 -0.02" rpy="0 0 0"/>
      <geometry><sphere radius="0.02"/></geometry>
    </collision>
    <visual name="chassis">
      <origin xyz="0 0 -0.004" rpy="0 0 0"/>
      <geometry><box size="0.14 0.13 0.04"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="body">
      <origin xyz="0 0 0.028" rpy="0 0 0"/>
      <geometry><box size="0.145 0.135 0.024"/></geometry>
      <material name="shell"/>
    </visual>
    <visual name="nose">
      <origin xyz="0.05 0 0.0425" rpy="0 0 0"/>
      <geometry><box size="0.04 0.03 0.005"/></geometry>
      <material name="front"/>
    </visual>
    <visual name="wheel_left">
      <origin xyz="0 0.08 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.04" length="0.02"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="hub_left">
      <origin xyz="0 0.08 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.024" length="0.024"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="wheel_right">
      <origin xyz="0 -0.08 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.04" length="0.02"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="hub_right">
      <origin xyz="0 -0.08 0" rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.024" length="0.024"/></geometry>
      <material name="metal"/>
    </visual>
  </link>
</robot>
