<?xml version="1.0" encoding="UTF-8"?>
<!--
  An SROS 2 policy for an ego, car1, and a peer, car2. A vehicle's keys can publish its own
  bev_features and nobody else's, which is what makes the topic an identity.

  Copy an encoder's enclave for every further vehicle, and all of car1's for every further ego.
  Names without a leading slash are in the vehicle's namespace: replace points and odom by your
  sensors' topics. Never allow a wildcard in a publish rule that could match another vehicle.
  The nodes read tf in each namespace around their sensors' topics, hence /*/tf.
-->
<policy version="0.2.0">
  <enclaves>
    <enclave path="/car1/encoder">
      <profiles>
        <profile ns="/car1" node="encoder">
          <topics publish="ALLOW">
            <topic>bev_features</topic>
            <topic>/diagnostics</topic>
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>points</topic>
            <topic>odom</topic>
            <topic>/clock</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/*/tf</topic>
            <topic>/*/tf_static</topic>
          </topics>
          <services reply="ALLOW">
            <service>~/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>

    <enclave path="/car1/fusion">
      <profiles>
        <profile ns="/car1" node="fusion">
          <topics publish="ALLOW">
            <topic>~/output/*</topic>
            <topic>~/transition_event</topic>
            <topic>/perception/object_recognition/detection/prbi/objects</topic>
            <topic>/diagnostics</topic>
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>/*/bev_features</topic>
            <topic>points</topic>
            <topic>odom</topic>
            <topic>/clock</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/*/tf</topic>
            <topic>/*/tf_static</topic>
          </topics>
          <services reply="ALLOW">
            <service>~/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>

    <enclave path="/car1/markers">
      <profiles>
        <profile ns="/car1" node="markers">
          <topics publish="ALLOW">
            <topic>~/output/*</topic>
            <topic>/tf</topic>
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>fusion/output/*</topic>
            <topic>/*/bev_features</topic>
            <topic>points</topic>
            <topic>/clock</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/*/tf</topic>
            <topic>/*/tf_static</topic>
          </topics>
          <services reply="ALLOW">
            <service>~/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>

    <enclave path="/car1/rviz">
      <profiles>
        <profile ns="/car1" node="rviz">
          <topics publish="ALLOW">
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>markers/output/*</topic>
            <topic>/parameter_events</topic>
            <topic>/clock</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/*/tf</topic>
            <topic>/*/tf_static</topic>
          </topics>
          <services reply="ALLOW">
            <service>*</service>
          </services>
        </profile>
      </profiles>
    </enclave>

    <enclave path="/car2/encoder">
      <profiles>
        <profile ns="/car2" node="encoder">
          <topics publish="ALLOW">
            <topic>bev_features</topic>
            <topic>/diagnostics</topic>
            <topic>/parameter_events</topic>
            <topic>/rosout</topic>
          </topics>
          <topics subscribe="ALLOW">
            <topic>points</topic>
            <topic>odom</topic>
            <topic>/clock</topic>
            <topic>/tf</topic>
            <topic>/tf_static</topic>
            <topic>/*/tf</topic>
            <topic>/*/tf_static</topic>
          </topics>
          <services reply="ALLOW">
            <service>~/*</service>
          </services>
        </profile>
      </profiles>
    </enclave>
  </enclaves>
</policy>
