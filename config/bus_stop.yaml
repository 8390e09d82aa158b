# A pedestrian steps out from behind a bus. Only an oncoming peer sees it, and a liar erases it.
#   scripts/demo --config config/bus_stop.yaml
format_version: 1
seed: 3
source:
  scene: bus_stop
  frames: 25
  vehicles: 3
model:
  path: road-users-1
attack:
  name: remove
  attackers: 1
  target: pedestrian
  aim: path
  method: clouds
