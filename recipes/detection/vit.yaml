description: Tan et al.'s detector, ViT-B/16 on spectrogram pictures; downloads weights, wants a GPU.
dataset: {name: manifest}
split: {method: holdout, test: 0.2, validation: 0.2, stratify: [category, sex, cough_rate]}
segmenter: {name: sliding, window_s: 0.75}
frontend: {name: stft-image, frame: 128, overlap: 0.75}
backbone: {name: timm, model: vit_base_patch16_224.orig_in21k_ft_in1k, weights: hub, normalise: true}
heads:
  cough:
    name: linear
    level: window
    windows: {reference_s: 0.5, min_overlap_s: 0.375}
    class_weight: balanced
    threshold: 0.5
    # One cough makes at most two windows positive.
    decode: {method: runs, split_after: 2}
train:
  epochs: 20
  batch_size: 128
  optimizer: adamw
  lr: 0.00005
  weight_decay: 0.001
  warmup: 0.1
  schedule: cosine
  monitor: f1
  patience: 5
evaluate: {by: [subject, category]}
