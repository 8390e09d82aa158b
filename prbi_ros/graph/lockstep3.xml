<?xml version="1.0" encoding="UTF-8"?>
<!-- lockstep.xml for Fast DDS 3, which renamed the heartbeat. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="lockstep" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeat_period>
        <sec>0</sec>
        <nanosec>30000000</nanosec>
      </heartbeat_period>
    </times>
  </data_writer>
</profiles>
