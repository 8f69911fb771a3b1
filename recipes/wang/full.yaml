description: Wang et al.'s fine-tuning of EAT-large on COUGHVID v1; give init=RUN/model from pretrain/eat. Needs a GPU.
dataset: {name: coughvid, split: opera-covid}
split: {method: official}
segmenter: {name: onset, clip_s: 0.66}  # 64 frames, which is four whole patches
# Without init, backbone.weights=hub gives the paper's EAT-large with no pretraining on coughs.
init: null
backbone: {name: eat, size: large, pad: false}
heads:
  covid: {name: linear, class_weight: ratio}
augment: {waveform: true, spectrogram: true}
train:
  optimizer: adam
  lr: 0.000002
  batch_size: 24
  weight_decay: 0
  warmup: 0
  schedule: constant
  sam: true
  epochs: 30
  precision: auto
seeds: [0, 1, 2]
evaluate: {by: [sex]}
