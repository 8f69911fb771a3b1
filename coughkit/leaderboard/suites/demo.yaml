description: Two tasks on synthetic data, by probe and by fine-tuning; needs no download.
seeds: [0, 1]
defaults:
  train: {epochs: 5, lr: 0.01, batch_size: 16}
tasks:
  disease:
    dataset: {name: synthetic, subjects: 48, seconds: 3}
    split: {method: kfold, folds: 3, stratify: [sex]}
    by: [sex]
  cough:
    dataset: ${tasks.disease.dataset}
    level: window
    segmenter: {name: sliding, window_s: 0.75, hop_s: 0.75}
    split: {method: holdout, test: 0.45}
models:
  logmel:
    frontend: {name: logmel}
  counter:
    init: counter-1
  small-cnn:
    backbone: {name: counter, channels: [8, 8, 8], width: 24, dilations: [1]}
    head: {name: linear}
