description: The cough counter counter-1, cross-validated and then trained on everything.
dataset: {name: counter-mix}
split: {method: kfold, folds: 3, validation: 0.15, stratify: [kind]}
backbone: {name: counter}
heads:
  cough: {name: events, class_weight: none, threshold: f1}
augment:
  scene: true
train:
  epochs: 8
  clips_per_epoch: 9000
  crop_s: 3.2
  lr: 0.004
  weight_decay: 0.05
  warmup: 0.08
  precision: auto
  average_weights: 0.995
  monitor: none
  hard_negatives: 0.35
  self_labelled: 0.15
save: refit
evaluate: {by: [kind]}
