<?xml version="1.0"?>
<!-- An invented 1.5 kg quadrotor with 10 inch rotors, 0.225 m from the centre. -->
<robot name="heavy_quadrotor">
  <material name="shell"><color rgba="0.16 0.47 0.84 1"/></material>
  <material name="frame"><color rgba="0.17 0.18 0.21 1"/></material>
  <material name="metal"><color rgba="0.72 0.74 0.78 1"/></material>
  <material name="front"><color rgba="0.95 0.45 0.15 1"/></material>
  <material name="rotor"><color rgba="0.85 0.87 0.9 1"/></material>
  <link name="base">
    <inertial>
      <mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.036" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision name="hull">
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.355" length="0.15"/></geometry>
    </collision>
    <visual name="body">
      <origin xyz="0 0 0.01" rpy="0 0 0"/>
      <geometry><box size="0.17609 0.13696 0.05"/></geometry>
      <material name="shell"/>
    </visual>
    <visual name="battery">
      <origin xyz="0 0 0.05" rpy="0 0 0"/>
      <geometry><box size="0.13696 0.08804 0.03"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="arm_left">
      <origin xyz="0 0 0" rpy="0 0 0.7854"/>
      <geometry><box size="0.45 0.02935 0.015"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="arm_right">
      <origin xyz="0 0 0" rpy="0 0 -0.7854"/>
      <geometry><box size="0.45 0.02935 0.015"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="motor_0">
      <origin xyz="0.1591 0.1591 -0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.01957" length="0.13"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="rotor_0">
      <origin xyz="0.1591 0.1591 0.06" rpy="0 0 0"/>
      <geometry><cylinder radius="0.127" length="0.0075"/></geometry>
      <material name="front"/>
    </visual>
    <visual name="motor_1">
      <origin xyz="-0.1591 0.1591 -0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.01957" length="0.13"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="rotor_1">
      <origin xyz="-0.1591 0.1591 0.06" rpy="0 0 0"/>
      <geometry><cylinder radius="0.127" length="0.0075"/></geometry>
      <material name="rotor"/>
    </visual>
    <visual name="motor_2">
      <origin xyz="-0.1591 -0.1591 -0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.01957" length="0.13"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="rotor_2">
      <origin xyz="-0.1591 -0.1591 0.06" rpy="0 0 0"/>
      <geometry><cylinder radius="0.127" length="0.0075"/></geometry>
      <material name="rotor"/>
    </visual>
    <visual name="motor_3">
      <origin xyz="0.1591 -0.1591 -0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.01957" length="0.13"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="rotor_3">
      <origin xyz="0.1591 -0.1591 0.06" rpy="0 0 0"/>
      <geometry><cylinder radius="0.127" length="0.0075"/></geometry>
      <material name="front"/>
    </visual>
  </link>
</robot>
