description: Tuberculosis on CODA TB's solicited coughs, cross-validated and pooled by participant.
extends: covid/coughvid
dataset: {name: coda-tb}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [sex]}
segmenter: {name: whole}  # the publisher has already cut one cough to a file
heads:
  covid: null
  tb: {name: linear}
