description: Cough detection in half-second windows on coughseg, with a small CNN.
dataset: {name: coughseg}
split: {method: holdout, test: 0.25, validation: 0.15, stratify: [cough_rate]}
segmenter: {name: sliding, window_s: 0.5, hop_s: 0.25}
frontend: {name: logmel, n_mels: 64}
backbone: {name: timm, model: test_resnet}
heads:
  cough: {name: linear, level: window, threshold: f1}
train: {epochs: 6, lr: 0.003, batch_size: 64, precision: auto}
