description: Fine-tune the shipped counter on your own timed labels.
dataset: {name: manifest}
init: counter
split: {method: holdout, stratify: [cough_rate], few_subjects: by-night}
heads:
  cough: {name: events, class_weight: none, threshold: f1}
augment:
  scene: true
train:
  epochs: 6
  clips_per_epoch: 2000
  lr: 0.0003
  precision: auto
  average_weights: 0.98
  monitor: loss
  hard_negatives: 0.3
evaluate: {start: true}
