description: A public stand-in for COPD, not COPD; physicians' impression of obstructive disease in COUGHVID.
extends: covid/coughvid
dataset: {split: null}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [sex]}
heads:
  covid: null
  obstructive_disease: {name: linear}
evaluate: {by: [sex, physician]}  # physicians differ in how often they give the label
