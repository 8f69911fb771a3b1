description: >
  Seven published models, each probed at the layers that its folds choose, on four open tasks.
  Downloads 1.4 GB of weights; runs on a CPU.
defaults:
  head: {name: logistic, c: 0.02}  # strongly regularised, since features outnumber people
tasks:
  covid:
    dataset: {name: covid19-cough, root: "${data}/covid19-cough"}
    split: {method: kfold, folds: 5, validation: 0.05, stratify: [source]}
    by: [source]
  sex:
    dataset: {name: coughseg, root: "${data}/coughseg", coughvid: "${data}"}
    positive: female
    split: &folds {method: kfold, folds: 5, validation: 0.05}
  has-cough:
    dataset: {name: coughseg, root: "${data}/coughseg"}
    label: cough
    split: *folds
  vocal-bursts:
    dataset: {name: manifest, root: "${data}/vocal-bursts/manifest.csv", file: path, subject: group}
    label: label
    columns: {chosen: ignored, counter_coughs: ignored, yamnet_cough: ignored, seconds: ignored}
    split: *folds
models:
  whisper-tiny:
    backbone: {name: transformers, weights: "hf://openai/whisper-tiny", pad: false, layer: auto}
  whisper-base:
    backbone: {name: transformers, weights: "hf://openai/whisper-base", pad: false, layer: auto}
  wav2vec2-base:
    backbone: {name: transformers, weights: "hf://facebook/wav2vec2-base-960h", layer: auto}
  resnet18:
    frontend: &picture {name: logmel, n_mels: 128}
    backbone: {name: timm, model: resnet18.a1_in1k, weights: hub, normalise: true, layer: auto}
  resnet50:
    frontend: *picture
    backbone: {name: timm, model: resnet50.a1_in1k, weights: hub, normalise: true, layer: auto}
  vit-base:
    frontend: *picture
    backbone: {name: transformers, weights: "hf://google/vit-base-patch16-224", layer: auto}
  dinov2-small:
    frontend: *picture
    backbone: {name: transformers, weights: "hf://facebook/dinov2-small", layer: auto}
  counter:
    init: counter-2
  handcrafted:
    frontend: {name: handcrafted}
