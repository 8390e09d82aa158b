<?xml version="1.0" encoding="UTF-8"?>
<!--
  Cyclone DDS settings for a vehicle's nodes. Give this file to the launch files in dds_profile:=,
  which adds it to whatever CYCLONEDDS_URI holds. It chooses no interface and no peers.
-->
<CycloneDDS xmlns="https://cdds.io/config">
  <Domain Id="any">
    <General>
      <!-- A datagram fits one radio packet, so that IP never has to put fragments together. -->
      <MaxMessageSize>1400B</MaxMessageSize>
      <MaxRexmitMessageSize>1400B</MaxRexmitMessageSize>
      <FragmentSize>1200B</FragmentSize>
    </General>
    <Internal>
      <!-- Room for whole clouds. Linux grants no more than net.core.rmem_max, so raise that too. -->
      <SocketReceiveBufferSize max="16MB"/>
    </Internal>
  </Domain>
</CycloneDDS>
