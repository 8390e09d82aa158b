# The encoder's parameters, at their defaults. Copy this file, and name the copy in
# vehicle_params_file:=. Launch arguments override it.
/**:
  ros__parameters:
    # Empty names are found from tf and the pose topic: see docs/frames.md.
    map_frame: "" # the frame that the fleet shares
    body_frame: "" # the frame that the pose describes
    lidar_frame: "" # the LiDAR, if its cloud comes in a world frame

    # The LiDAR's pose on the body, usually base_link. Leave it at zero to take it from tf.
    mounting:
      x_m: 0.0 # forwards
      y_m: 0.0 # to the left
      z_m: 0.0 # upwards
      roll_rad: 0.0
      pitch_rad: 0.0
      yaw_rad: 0.0

    # A sweep is encoded only if a pose is stamped this near to it.
    max_pose_gap_ms: 60.0

    model:
      # Empty is road-users-1; cars-1 is release 0.1.0. See docs/road-users.md for a mixed fleet.
      path: ""
      fusion: mean
      device: auto # CUDA when there is one
      threads: 1
      # The most bytes in a message. 0 is the model's own: 4,000 for road-users-1, else no limit.
      message_bytes: 0
