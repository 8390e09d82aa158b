# The fusion node's parameters, at their defaults. Copy this file, and name the copy in
# ego_params_file:=. Launch arguments override it. vehicles, timing, limits and the defense's
# thresholds can also change while the node runs.
/**:
  ros__parameters:
    # The peers to listen to, such as [car2, car3]. [""] listens to every /<vehicle>/bev_features
    # that appears.
    vehicles: [""]

    # Every pose of the fleet must be in this frame.
    map_frame: map
    # The tf frame of the outputs, such as base_link. Empty is map_frame.
    output_frame: ""

    # A file that keeps the verdicts over a restart, such as ~/.ros/prbi_verdicts.json.
    state_file: ""

    # Further outputs: [vision_msgs], [autoware] or both.
    outputs: [""]

    timing:
      # How long a frame waits for its peers after the ego's own features. prbi needs no wait: it
      # carries older features forward. For another defense, set it to the radio's delay plus the
      # most that a peer sweeps after the ego. A complete frame does not wait.
      deadline_ms: 0.0
      # How far apart in time those other defenses fuse. Unsynchronised 10 Hz LiDARs differ by 50.
      max_skew_ms: 60.0
      # After this silence of the ego's encoder, the output goes on from its peers.
      ego_timeout_ms: 300.0

    limits:
      max_rate_hz: 25.0 # from one vehicle
      max_vehicles: 32 # found by discovery, the ego included
      max_distance_m: 300.0 # from the ego
      max_service_share: 0.2 # of the time, for ~/defend_frame while live frames flow

    model:
      # Empty is road-users-1; cars-1 is release 0.1.0. See docs/road-users.md for a mixed fleet.
      path: ""
      fusion: mean # or max, sum, v2vnet, disconet
      device: auto # CUDA when there is one
      threads: 1
      # 0 is the model's own: 64 for road-users-1, else 32. Any weights work up to 100.
      range_m: 0.0

    defense:
      name: prbi # or prbi-paper, robosac, pasac, none, or your own as module:factory
