description: COPD from your own table of recordings, cross-validated by person; runs offline on a CPU.
dataset: {name: manifest}
split: {method: kfold, folds: 5, validation: 0.2}
segmenter: {name: onset}
frontend: {name: logmel, n_mels: 64, normalise: clip}
# Starts from random weights. To start from ImageNet's, add:
#   backbone.model=resnet18 backbone.weights=hub backbone.normalise=true train.lr=0.0003
backbone: {name: timm, model: test_resnet}
heads:
  copd: {name: linear}
augment: {waveform: true, spectrogram: true}
train: {epochs: 20, batch_size: 16, lr: 0.003, weight_decay: 0.05, patience: 8}
