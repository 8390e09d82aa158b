# A channel of our own for autoware_multi_object_tracker. Copy the block `prbi` into the
# input_channels of the file that the tracker is given as input_channels_path.
/**:
  ros__parameters:
    input_channels:
      prbi:
        flags:
          can_spawn_new_tracker: true
          # The score ranks boxes. It is not a calibrated probability.
          can_trust_existence_probability: false
          can_trust_extension: true
          can_trust_classification: true
          can_trust_orientation: true
        optional:
          name: prbi
          short_name: V2X
