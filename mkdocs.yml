site_name: bifrost-fit
site_dir: build/manual
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [manual.css]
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
      - glossary.md
      - from-tmb.md
  - The Barents Sea:
      - fit-the-sea.md
      - cod-yield.md
      - this-autumn.md
      - cruise-files.md
  - An ICES stock:
      - advice-year.md
  - A model of your own:
      - own-model.md
      - state-space.md
      - mixed-models.md
      - extend.md
  - Testing rules:
      - simulation.md
      - closed-loop.md
      - rules-in-force.md
      - projections.md
  - Batches:
      - batches.md
  - With any fit:
      - fitting.md
      - diagnostics.md
      - uncertainty.md
  - Notebooks:
      - notebooks/1-first-fit.md
      - notebooks/2-profiles-and-contours.md
      - notebooks/3-uncertainty-with-arviz.md
      - notebooks/4-harvest-rules.md
      - notebooks/5-your-own-data.md
      - notebooks/6-your-own-model.md
      - notebooks/7-the-rules-in-force.md
  - Models and methods:
      - barents-sea.md
      - assessment.md
      - bifrost-state-space.md
      - advice.md
      - stomachs.md
      - bifrost.md
      - multspec.md
      - aggmult.md
      - cod.md
      - harp-seal.md
      - scenario-c.md
  - Evidence:
      - evidence/index.md
      - evidence/sam-and-tmb.md
      - performance.md
      - evidence/barents-sea.md
      - evidence/advice.md
      - evidence/projections.md
      - evidence/papers.md
  - Reference:
      - reference.md
      - tables.md
      - public-data.md
      - example.md
      - files.md
      - architecture.md
