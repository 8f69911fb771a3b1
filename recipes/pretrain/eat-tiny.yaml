description: Pretrain a tiny EAT from scratch on covid19-cough, without its labels, on a CPU.
dataset: {name: covid19-cough}
backbone: {name: eat, size: tiny}
pretrain:
  mask_ratio: 0.75
  mask_adjust: 0.1
  mask_block: 3
  clones: 4
  teacher_decay: [0.996, 0.999]
  teacher_ramp: 1000
  decoder_layers: 3
  global_weight: 1
train:
  epochs: 15
  batch_size: 16
  crop_s: 2.0
  lr: 0.001
  betas: [0.9, 0.95]
  weight_decay: 0.05
  clip_norm: 4
