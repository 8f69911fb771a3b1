extends: detection/vit
description: Tan et al.'s detector on coughseg, with a small ViT that trains from scratch on a CPU.
dataset: {name: coughseg}
split: {stratify: [cough_rate]}
frontend: {size: 64}
backbone:
  model: vit_tiny_patch16_224
  weights: null
  image_size: [64, 64]
  options: {patch_size: 8, depth: 3, embed_dim: 64, num_heads: 2}
heads:
  cough: {threshold: f1}
train: {epochs: 10, batch_size: 64, lr: 0.001, weight_decay: 0.05, clip_norm: 1.0}
evaluate: {by: []}
