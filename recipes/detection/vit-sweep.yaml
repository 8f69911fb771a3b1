extends: detection/vit
description: Tan et al.'s search, a pilot for each of 18 spectrogram settings and then the full run.
sweep:
  settings:
    - {segmenter.window_s: 0.5, heads.cough.windows.min_overlap_s: 0.25}
    - {segmenter.window_s: 0.75, heads.cough.windows.min_overlap_s: 0.375}
    - {segmenter.window_s: 1.0, heads.cough.windows.min_overlap_s: 0.5}
  grid:
    frontend.frame: [64, 128, 256]
    frontend.overlap: [0.5, 0.75]
  fraction: 0.1
  metric: f1
  pilot: {train.weight_decay: 0.01}
