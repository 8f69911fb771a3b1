description: Barata et al.'s five-CNN ward counter, on-computer mode (a window every 65 ms).
dataset: {name: coughseg}
split: {method: holdout, stratify: [cough_rate]}
segmenter: {name: sliding, window_s: 0.65, hop_s: 0.065, gate_db: -26}
frontend: {name: ward-mel}
backbone: {name: ward-cnn}
heads:
  cough:
    name: linear
    level: window
    # One cough then makes five or six windows positive, so a run of over eight is two coughs.
    windows: {reference_s: 0.3, min_overlap_s: 0.3}
    class_weight: none
    threshold: mcc
    decode: {method: runs, min_windows: 2, follow_margin: 0.04, split_after: 8}
train: {epochs: 10, clips_per_epoch: 4000, lr: 0.005, monitor: loss}
seeds: [0, 1, 2, 3, 4]
