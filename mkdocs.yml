site_name: ppl-models
site_description: Bayesian clustering of mixed tables and networks
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Where to start: index.md
  - Models:
      - MDGMM: mdgmm.md
      - How the MDGMM chooses: mdgmm-selection.md
      - Telling it what you know: steering.md
      - A latent class study: latent-classes.md
      - SIRM: sirm.md
      - Multiple co-clustering: coclustering.md
  - Input and limits:
      - Tables: input.md
      - Networks: networks.md
      - Files: files.md
  - Use:
      - Diagnostics and comparison: diagnostics.md
      - Your own inference: own-inference.md
      - Command line: command-line.md
      - Saved fits: saved-fits.md
      - Long fits: long-fits.md
      - Cores, large tables and scikit-learn: running.md
      - API: api.md
  - Benchmarks:
      - Method: benchmarks/index.md
      - MDGMM: benchmarks/tables.md
      - A latent class study: benchmarks/study.md
      - SIRM on real networks: benchmarks/networks.md
      - SIRM's speed and scale: benchmarks/relations.md
      - Multiple co-clustering: benchmarks/views.md
      - Samplers and CAVI: benchmarks/samplers.md
      - Long fits: benchmarks/long.md
      - Distance from the posterior: benchmarks/engines.md
  - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
