extends: covid/best
description: COVID-19 on covid19-cough, by hand-made features and a probe of the counter, combined in each fold.
candidates:
  counter-probe: {init: counter-1, head: {name: logistic, c: 0.02}}
