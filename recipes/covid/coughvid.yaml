description: COVID-19 against healthy on COUGHVID v1, split as OPERA's Task 5, with a small ResNet.
dataset: {name: coughvid, split: opera-covid}
split: {method: official}
segmenter: {name: onset}
frontend: {name: logmel, n_mels: 64, normalise: clip}
backbone: {name: timm, model: resnet10t}
heads:
  covid: {name: linear}
augment: {waveform: true, spectrogram: true}
train: {epochs: 30, batch_size: 64, lr: 0.001, weight_decay: 0.05}
evaluate: {by: [sex]}
