site_name: bifrost-fit
site_dir: build/manual
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - cod-yield.md
      - rules-in-force.md
      - from-tmb.md
      - this-autumn.md
      - advice-year.md
  - How to:
      - fitting.md
      - own-model.md
      - diagnostics.md
      - uncertainty.md
      - simulation.md
      - closed-loop.md
      - advice.md
      - stomachs.md
      - batches.md
  - Notebooks:
      - notebooks/1-first-fit.md
      - notebooks/2-profiles-and-contours.md
      - notebooks/3-uncertainty-with-arviz.md
      - notebooks/4-harvest-rules.md
      - notebooks/5-your-own-data.md
      - notebooks/6-your-own-model.md
      - notebooks/7-the-rules-in-force.md
  - Models:
      - barents-sea.md
      - bifrost-state-space.md
      - bifrost.md
      - projections.md
      - assessment.md
      - state-space.md
      - multspec.md
      - aggmult.md
      - cod.md
      - harp-seal.md
      - scenario-c.md
  - Reference:
      - reference.md
      - tables.md
      - public-data.md
      - example.md
      - files.md
      - performance.md
      - architecture.md
