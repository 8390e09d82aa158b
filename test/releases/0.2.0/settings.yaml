format_version: 1
seed: 100
source:
  path: builtin
  scene: town
  frames: 8
  vehicles: 3
  bag:
    input: features
    ego: ''
    clouds: []
    poses: []
    max_skew_ms: 60.0
model:
  path: ''
  fusion: mean
  device: auto
  precision: float32
  threads: 1
  range_m: 64.0
  list_boxes: true
  message_bytes: 0
attack:
  name: ghost
  attackers: 1
  budget: 4.0
  start: 5
  schedule: always
  iterations: 15
  method: auto
  ego: any
  lists: matching
  target: pedestrian
  aim: witnessed
defense:
  name: prbi
  prbi:
    threshold: 0.5
    coast_s: 0.3
    retest_frames: 8
    audit_frames: 120
    max_views: 6
  paper:
    threshold: 0.35
    window: 10
    confidence: 0.01
    short_weight: 0.35
    long_weight: 0.65
    match_iou: 0.2
  robosac:
    threshold: 0.3
    match_iou: 0.5
    attacker_ratio: -1.0
    max_draws: 50
  pasac:
    threshold: 0.24
faults:
  pose_error: 0.0
  jump_m: 0.0
  stamp_error_ms: 0.0
  latency_ms: 0.0
