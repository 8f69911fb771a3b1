description: COVID-19 on the UK set's matched split, where age, sex and symptoms tell nothing.
extends: covid/uk
dataset: {split: matched}
