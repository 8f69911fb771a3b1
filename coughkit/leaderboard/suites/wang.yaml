description: >
  The comparison of Wang et al. 2024 on its two public tasks: each model fine-tuned with and
  without SAM. Needs a GPU, and downloads most of the weights.
seeds: [0, 1, 2]
defaults:
  segmenter: {name: onset, clip_s: 0.66}
  head: {name: linear, class_weight: ratio}
  augment: {waveform: true, spectrogram: true}
  train:
    optimizer: adam
    lr: 0.000002
    batch_size: 24
    weight_decay: 0
    warmup: 0
    schedule: constant
    epochs: 30
    precision: auto
variants:
  sam: {train: {sam: true}}
tasks:
  uk-covid:
    dataset: {name: uk-covid, root: "${data}/uk-covid", split: matched}
    label: covid
    split: {method: official}
  coughvid:
    dataset: {name: coughvid, root: "${data}/coughvid", split: opera-covid}
    label: covid
    split: {method: official}
models:
  resnet10t: {frontend: &image {name: logmel, n_mels: 128}, backbone: {name: timm, model: resnet10t, weights: hub, normalise: true}}
  resnet14t: {frontend: *image, backbone: {name: timm, model: resnet14t, weights: hub, normalise: true}}
  resnet18: {frontend: *image, backbone: {name: timm, model: resnet18, weights: hub, normalise: true}}
  resnet34: {frontend: *image, backbone: {name: timm, model: resnet34, weights: hub, normalise: true}}
  resnet50: {frontend: *image, backbone: {name: timm, model: resnet50, weights: hub, normalise: true}}
  resnet101: {frontend: *image, backbone: {name: timm, model: resnet101, weights: hub, normalise: true}}
  vit-tiny: {frontend: *image, backbone: {name: timm, model: vit_tiny_patch16_224, weights: hub, normalise: true}}
  vit-small: {frontend: *image, backbone: {name: timm, model: vit_small_patch16_224, weights: hub, normalise: true}}
  deit-tiny: {frontend: *image, backbone: {name: timm, model: deit_tiny_patch16_224, weights: hub, normalise: true}}
  deit-small: {frontend: *image, backbone: {name: timm, model: deit_small_patch16_224, weights: hub, normalise: true}}
  passt-s: {backbone: {name: passt, weights: "${weights}/passt-s-f128-p16-s10-ap.476-swa.pt"}}
  eat-base: {backbone: {name: eat, size: base, pad: false, weights: hub}}
  eat-large: {backbone: {name: eat, size: large, pad: false, weights: hub}}
  eat-large-cough: {init: "${weights}/eat-large-cough", backbone: {pad: false}}
  opera-ct: {frontend: {min_s: 2}, backbone: {name: opera-ct, weights: hub}}
  opera-ce: {frontend: {min_s: 2}, backbone: {name: opera-ce, weights: hub}}
  opera-gt: {backbone: {name: opera-gt, weights: hub}}
