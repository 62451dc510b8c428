<?xml version="1.0"?>
<!-- A flying puck, with the inertia of a uniform cylinder. -->
<robot name="mass">
  <material name="shell"><color rgba="0.16 0.47 0.84 1"/></material>
  <material name="frame"><color rgba="0.17 0.18 0.21 1"/></material>
  <material name="metal"><color rgba="0.72 0.74 0.78 1"/></material>
  <material name="front"><color rgba="0.95 0.45 0.15 1"/></material>
  <link name="base">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="1.43e-4" iyy="1.43e-4" izz="2.45e-4" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision name="hull">
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.07" length="0.05"/></geometry>
    </collision>
    <visual name="body">
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.07" length="0.016"/></geometry>
      <material name="shell"/>
    </visual>
    <visual name="skirt">
      <origin xyz="0 0 -0.0165" rpy="0 0 0"/>
      <geometry><cylinder radius="0.05" length="0.017"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="deck">
      <origin xyz="0 0 0.012" rpy="0 0 0"/>
      <geometry><cylinder radius="0.045" length="0.008"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="dome">
      <origin xyz="0 0 0.003" rpy="0 0 0"/>
      <geometry><sphere radius="0.022"/></geometry>
      <material name="front"/>
    </visual>
  </link>
</robot>
