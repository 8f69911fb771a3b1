description: COVID-19 against healthy on Coswara's coughs, cross-validated by person.
extends: covid/coughvid
dataset: {name: coswara}
split: {method: kfold, folds: 5, validation: 0.15, stratify: [sex]}
