extends: covid/quick
description: The best that we found for covid19-cough, a logistic regression on hand-made features.
frontend: {name: handcrafted}
backbone: {name: identity}
heads:
  covid: {name: logistic, c: 0.02}
