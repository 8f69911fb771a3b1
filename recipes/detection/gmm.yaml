description: Drugman's detector, with 16 Gaussians a class on 20 of 105 hand-made features.
dataset: {name: coughseg}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [cough_rate]}
frontend: {name: handcrafted}
backbone: {name: identity}
heads:
  cough:
    name: gmm
    features: 20
    gaussians: 16
    level: frame
    class_weight: none
    threshold: f1
    decode: {method: runs, smooth: 5, min_windows: 8}
train: {max_rows: 60000}
save: refit
