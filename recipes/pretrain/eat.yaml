description: Continue EAT-large on unlabelled coughs, as Wang et al. do; needs a GPU and downloads the weights.
dataset: {name: folders, label: null}
# EAT takes the first 10.24 s of a recording. max_s: 10.24 makes clips of all of it.
segmenter: {name: whole, max_s: 600}
backbone: {name: eat, size: large, weights: "hf://worstchan/EAT-large_epoch20_pretrain"}
pretrain:
  fit: pad
  mask_ratio: 0.75
  mask_adjust: 0.1
  mask_block: 5
  clones: 16
  teacher_decay: [0.9998, 0.99999]
  teacher_ramp: 150000
  decoder_layers: 3
  decoder_kernel: 5
  global_weight: 192
train:
  epochs: 20
  max_steps: 400000
  batch_size: 12
  accumulate: 4  # EAT's four GPUs on one; set it to 1 on four
  lr: 0.0004
  betas: [0.9, 0.95]
  weight_decay: 0.05
  warmup: 0.1333
  clip_norm: 4
  precision: auto
