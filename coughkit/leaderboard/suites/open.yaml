description: Linear probes on two open data sets, covid19-cough and coughseg; runs on a CPU.
tasks:
  covid:
    dataset: {name: covid19-cough, root: "${data}/covid19-cough"}
    split: {method: kfold, folds: 5, validation: 0.05, stratify: [source]}
    by: [source]
  has-cough:
    dataset: {name: coughseg, root: "${data}/coughseg"}
    label: cough
    split: {method: kfold, folds: 5, validation: 0.05}
  cough-windows:
    dataset: ${tasks.has-cough.dataset}
    level: window
    segmenter: {name: sliding, window_s: 1.0, hop_s: 1.0}
    split: {method: kfold, folds: 5, validation: 0.05}
models:
  yamnet:
    backbone: {name: yamnet, weights: "${weights}/yamnet"}
  efficientnet-lite0:
    frontend: {name: logmel, normalise: clip}
    backbone: {name: timm, model: tf_efficientnet_lite0, weights: "${weights}/efficientnet-lite0.pth"}
  counter:
    init: counter-1
  eat-tiny:
    init: ${weights}/eat-tiny
