description: Fine-tune the counter on what you reviewed, and test both on held-out nights.
extends: detection/fine-tune
dataset: {name: reviewed}
# With no validation part, the threshold stays that of the counter.
split: {method: kfold, folds: 3, validation: 0, stratify: []}
train: {epochs: 4, clips_per_epoch: 1000, monitor: none}
save: refit
