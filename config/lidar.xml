<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile for the process that publishes the clouds: start the LiDAR's driver with this
  file in FASTRTPS_DEFAULT_PROFILES_FILE. The default shared memory segment holds 512 KB, and a
  best-effort message that is larger is mostly lost.
-->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>on_board</transport_id>
        <type>SHM</type>
        <segment_size>33554432</segment_size>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>network</transport_id>
        <type>UDPv4</type>
      </transport_descriptor>
    </transport_descriptors>

    <participant profile_name="lidar" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>on_board</transport_id>
          <transport_id>network</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
      </rtps>
    </participant>
  </profiles>
</dds>
