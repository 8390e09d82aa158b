# For domain_bridge on the ego car1, whose own domain is 1. Domain 50 is the radio, which all
# vehicles share, and nothing but features crosses into it:
#
#   ros2 run domain_bridge domain_bridge bridge.yaml
#
# In a copy for another vehicle, change the names and the own domain. A vehicle that only sends
# needs the first topic alone. The bridge takes no wildcard, so list every peer.
name: car1_bridge
from_domain: 1
to_domain: 50
topics:
  # Out. Left to match the encoder, the bridge would be reliable, and resend what is too late.
  /car1/bev_features:
    type: prbi_ros/msg/BevFeature
    qos: &radio {reliability: best_effort, durability: volatile, depth: 5}

  # In. Never the vehicle's own topic, or anybody on the radio could speak as the ego.
  /car2/bev_features:
    type: prbi_ros/msg/BevFeature
    reversed: true
    qos: *radio
  /car3/bev_features:
    type: prbi_ros/msg/BevFeature
    reversed: true
    qos: *radio
