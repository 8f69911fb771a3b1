description: COVID-19 on covid19-cough with a small CNN, cross-validated, beside its confounder.
dataset: {name: covid19-cough}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [source]}
segmenter: {name: whole}
frontend: {name: logmel, n_mels: 64, window_ms: 32, hop_ms: 16, normalise: clip}
backbone: {name: timm, model: test_resnet}
heads:
  covid: {name: linear}
train: {epochs: 15, lr: 0.003, crop_s: 2.0, weight_decay: 0.05, patience: null}
evaluate: {by: [source]}
