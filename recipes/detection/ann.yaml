extends: detection/gmm
description: Drugman's detector, with 64 tanh neurons on all 105 hand-made features.
heads:
  cough: {name: ann, features: 105, neurons: 64, epochs: 20}
