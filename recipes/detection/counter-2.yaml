description: The first of counter-2's two trainings. The counters' card gives the second.
dataset: {name: counter-mix, more: true}
split: {method: official}
frontend: {name: logmel, declip: true}
backbone: {name: counter}
heads:
  cough: {name: events, class_weight: none, threshold: 0.875}
augment:
  scene:
    faster: 0.55
    tempo: 0.2
    bouts: 0.15
    noise: 0.5
    loudest_noise_db: 2
    bedside: 0.5
    muffled: 0.12
    overloaded: 0.2
    room: 0.55
    loudest_room_db: 14
train:
  epochs: 20
  clips_per_epoch: 20000
  crop_s: 3.2
  lr: 0.004
  weight_decay: 0.05
  warmup: 0.08
  precision: auto
  average_weights: 0.999
  monitor: none
  hard_negatives: 0.35
  self_labelled: 0.35
  sure_score: 0.55
  also_slowed: 0.15
  favoured: {sneeze: 0.12, laugh: 0.05, snore: 0.04, grunt: 0.04, breath: 0.05}
evaluate: {by: [kind]}
