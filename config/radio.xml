<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile for a radio that loses packets. Give it to the launch files in dds_profile:=,
  or to any node in FASTRTPS_DEFAULT_PROFILES_FILE.

  A feature message fills about ten packets and is of no use without any one of them, and asking
  again takes longer than a frame can wait. So messages are cut to the size of a packet, and each
  packet is sent once for every UDP transport below. Take transports out to spend less air time.
-->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>on_board</transport_id>
        <type>SHM</type>
        <segment_size>16777216</segment_size>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>first_copy</transport_id>
        <type>UDPv4</type>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>second_copy</transport_id>
        <type>UDPv4</type>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>third_copy</transport_id>
        <type>UDPv4</type>
      </transport_descriptor>
    </transport_descriptors>

    <participant profile_name="radio" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>on_board</transport_id>
          <transport_id>first_copy</transport_id>
          <transport_id>second_copy</transport_id>
          <transport_id>third_copy</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
        <propertiesPolicy>
          <properties>
            <property>
              <name>fastdds.max_message_size</name>
              <value>1400</value>
            </property>
          </properties>
        </propertiesPolicy>
      </rtps>
    </participant>
  </profiles>
</dds>
