description: COVID-19 on covid19-cough with a small CNN, cross-validated, beside its confounder.
dataset: {name: covid19-cough}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [source]}
segmenter: {name: whole}
backbone: {name: counter}  # the counter's architecture, from random weights
heads:
  covid: {name: linear}
train: {epochs: 12, lr: 0.003, crop_s: 2.0, weight_decay: 0.05, monitor: none}
evaluate: {by: [source]}
