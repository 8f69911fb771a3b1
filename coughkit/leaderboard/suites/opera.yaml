description: >
  The cough tasks of the OPERA benchmark (Zhang et al. 2024), with its splits and its linear
  probe. Downloads the OPERA weights.
seeds: [0, 1, 2, 3, 4]
defaults:
  segmenter: {name: whole, max_s: 600}
  head: {name: opera-probe, class_weight: none}
tasks:
  t2-uk-covid:
    dataset: {name: uk-covid, root: "${data}/uk-covid", split: opera, opera_lists: "${data}/OPERA"}
    label: covid
    split: {method: official}
  t5-coughvid-covid:
    dataset: {name: coughvid, root: "${data}/coughvid", split: opera-covid}
    label: covid
    split: {method: official}
  t6-coughvid-sex:
    dataset: {name: coughvid, root: "${data}/coughvid", split: opera-sex}
    label: sex
    positive: female
    split: {method: official}
  t8-coswara-smoker:
    dataset: {name: coswara, root: "${data}/coswara", split: opera-smoker}
    label: smoker
    split: {method: official}
    head: {batch_size: 32}
  t9-coswara-sex:
    dataset: {name: coswara, root: "${data}/coswara", split: opera-sex}
    label: sex
    positive: female
    split: {method: official}
    head: {batch_size: 32}
models:
  opera-ct:
    backbone: {name: opera-ct, weights: hub}
    frontend: {min_s: 2}
    tasks:
      t8-coswara-smoker: {frontend: {min_s: 8}}
      t9-coswara-sex: {frontend: {min_s: 8}}
  opera-ce:
    backbone: {name: opera-ce, weights: hub}
    frontend: {min_s: 2}
  opera-gt:
    backbone: {name: opera-gt, weights: hub}
    # On Coswara the authors cut up one spectrogram of the whole clip, and not its waveform.
    tasks:
      t8-coswara-smoker: {frontend: {min_s: 8, trim: opera}}
      t9-coswara-sex: {frontend: {min_s: 8, trim: opera}}
