<?xml version="1.0"?>
<!-- A base on three omni wheels, x forward. It stands on a frictionless foot under each wheel;
     the wheel model supplies all grip. -->
<robot name="omni">
  <material name="shell"><color rgba="0.16 0.47 0.84 1"/></material>
  <material name="frame"><color rgba="0.17 0.18 0.21 1"/></material>
  <material name="metal"><color rgba="0.72 0.74 0.78 1"/></material>
  <material name="front"><color rgba="0.95 0.45 0.15 1"/></material>
  <link name="base">
    <inertial>
      <mass value="2.0"/>
      <inertia ixx="0.0095" iyy="0.0095" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision name="hull">
      <origin xyz="0 0 0.01" rpy="0 0 0"/>
      <geometry><cylinder radius="0.15" length="0.08"/></geometry>
    </collision>
    <collision name="foot_0">
      <origin xyz="0.0625 0.10825 -0.025" rpy="0 0 0"/>
      <geometry><sphere radius="0.025"/></geometry>
    </collision>
    <collision name="foot_1">
      <origin xyz="-0.125 0 -0.025" rpy="0 0 0"/>
      <geometry><sphere radius="0.025"/></geometry>
    </collision>
    <collision name="foot_2">
      <origin xyz="0.0625 -0.10825 -0.025" rpy="0 0 0"/>
      <geometry><sphere radius="0.025"/></geometry>
    </collision>
    <visual name="chassis">
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.108" length="0.05"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="body">
      <origin xyz="0 0 0.035" rpy="0 0 0"/>
      <geometry><cylinder radius="0.112" length="0.02"/></geometry>
      <material name="shell"/>
    </visual>
    <visual name="nose">
      <origin xyz="0.075 0 0.0475" rpy="0 0 0"/>
      <geometry><box size="0.05 0.03 0.005"/></geometry>
      <material name="front"/>
    </visual>
    <visual name="wheel_0">
      <origin xyz="0.0625 0.10825 0" rpy="0 1.5708 1.0472"/>
      <geometry><cylinder radius="0.05" length="0.024"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="hub_0">
      <origin xyz="0.0625 0.10825 0" rpy="0 1.5708 1.0472"/>
      <geometry><cylinder radius="0.03" length="0.03"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="wheel_1">
      <origin xyz="-0.125 0 0" rpy="0 1.5708 3.14159"/>
      <geometry><cylinder radius="0.05" length="0.024"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="hub_1">
      <origin xyz="-0.125 0 0" rpy="0 1.5708 3.14159"/>
      <geometry><cylinder radius="0.03" length="0.03"/></geometry>
      <material name="metal"/>
    </visual>
    <visual name="wheel_2">
      <origin xyz="0.0625 -0.10825 0" rpy="0 1.5708 5.23599"/>
      <geometry><cylinder radius="0.05" length="0.024"/></geometry>
      <material name="frame"/>
    </visual>
    <visual name="hub_2">
      <origin xyz="0.0625 -0.10825 0" rpy="0 1.5708 5.23599"/>
      <geometry><cylinder radius="0.03" length="0.03"/></geometry>
      <material name="metal"/>
    </visual>
  </link>
</robot>
