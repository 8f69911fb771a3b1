description: Cough detection and a disease label on synthetic data; needs no download.
dataset: {name: synthetic, subjects: 100}
split: {method: holdout, test: 0.3, stratify: [sex]}
segmenter: {name: sliding, window_s: 0.8, hop_s: 0.4}
backbone: {name: counter, width: 32, dilations: [1, 2]}
heads:
  cough: {name: linear, level: window, threshold: f1}
  disease: {name: mlp, hidden: 32}
train: {epochs: 12, lr: 0.004}
evaluate: {by: [sex]}
