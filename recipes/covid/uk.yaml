description: COVID-19 on the UK set's standard split, where recruitment predicts the label.
extends: covid/coughvid
dataset: {name: uk-covid, split: standard}
