extends: detection/ward-cnn
description: Barata et al.'s five-CNN ward counter, on-device mode (six windows in each 6.5 s).
segmenter: {name: peaks, window_s: 0.65, block_s: 6.5, per_block: 6, gate_db: -26}
heads:
  cough:
    decode: {method: each}
train: {epochs: 20, clips_per_epoch: null}
