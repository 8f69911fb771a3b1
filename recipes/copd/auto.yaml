description: COPD from your own table, by three models that each fold combines and calibrates; runs offline on a CPU.
dataset: {name: manifest}
split: {method: kfold, folds: 5}
segmenter: {name: onset, clip_s: 0.6, lead_s: 0.1}
# The recipe's own model, 'base', is the cough counter fine-tuned on each cough.
init: counter-1
heads:
  copd: {name: linear}
train: {epochs: 10, lr: 0.002, weight_decay: 0.05, zero_heads: true, monitor: none}
# To add one: 'candidates.eat.backbone={name: eat, weights: hub}'
candidates:
  features: {frontend: handcrafted, head: {name: logistic, c: 0.02}}
  mfcc: {frontend: mfcc, head: {name: logistic, c: 0.02}}
