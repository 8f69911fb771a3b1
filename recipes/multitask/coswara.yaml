description: COVID-19, smoking and sex from one network on Coswara; each learns from those who answered.
extends: covid/coswara
heads:
  smoker: {name: linear, weight: 0.5}
  sex: {name: linear, weight: 0.25, positive: female}
