extends: detection/gmm
description: Drugman's detector, with a Gaussian-kernel SVM on 20 of 105 hand-made features.
heads:
  cough: {name: svm, features: 20}
train: {max_rows: 20000}
