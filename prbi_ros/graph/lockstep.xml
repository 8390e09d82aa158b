<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS settings for a replay. A frame's clouds overflow the 512 KB of shared memory that a
  process has, and by default what was lost is offered again only after 3 s. In lockstep no later
  message comes to hurry that.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="lockstep" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>30000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
