site_name: coughkit
site_dir: build/site
strict: true
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}  # highlightjs loads from outside
extra_css: [manual.css]
hooks: [manual/hooks.py]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - install.md
  - Tutorials:
      - tutorials/researcher.md
      - tutorials/model-author.md
      - tutorials/comparing.md
      - tutorials/clinical.md
  - Counting:
      [counting.md, nights.md, review.md, scoring.md, ward.md, phone.md, counter.md]
  - Training:
      [recipes.md, disease.md, detectors.md, handcrafted.md, backbones.md, machines.md]
  - Data: [data.md, labels.md, datasets.md, copies.md]
  - Judging a model: [evaluation.md, analyses.md, benchmarking.md]
  - Your own code: [python.md, plugins.md]
  - Reference:
      - reference/commands.md
      - reference/recipes.md
      - reference/keys.md
      - reference/plugins.md
      - files.md
      - interface.md
  - About: [results.md, papers.md, architecture.md]
