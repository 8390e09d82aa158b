format_version: 1
seed: 100
source:
  path: builtin
  scene: ''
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
  range_m: 32.0
attack:
  name: bim
  attackers: 1
  budget: 4.0
  start: 5
  schedule: always
  iterations: 15
defense:
  name: prbi
  prbi:
    threshold: 0.5
    coast_s: 0.3
    retest_frames: 6
    audit_frames: 60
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
