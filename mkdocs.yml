site_name: survres
site_description: Survival of cell lineages under periodic treatment

nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - model.md
  - Guides:
      - regimen.md
      - own-model.md
      - drugs.md
      - measures.md
      - samples.md
      - optimizing.md
      - python.md
      - building.md
      - calibration.md
      - lab.md
      - workflow.md
      - cluster.md
      - plots.md
      - sharing.md
      - gallery.md
  - Studies:
      - studies/real-drug.md
      - studies/dormancy.md
      - studies/two-drugs.md
      - studies/slowing-and-radiotherapy.md
      - studies/patients.md
      - studies/au565.md
  - Reference:
      - commands.md
      - config.md
      - model-files.md
      - calibration-specs.md
      - tables.md
      - refusals.md
      - dataset.md
      - Python:
          - api/model.md
          - api/solver.md
          - api/simulator.md
          - api/theory.md
          - api/datasets.md
          - api/lab.md
          - api/search.md
          - api/workflow.md
  - Method:
      - method.md
      - calibration-method.md
      - fitting.md
      - accuracy.md
      - paper.md
  - contributing.md

# The site loads nothing from other hosts, so that it works on a cluster with no internet.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css:
  - theme/extra.css
hooks:
  - docs/theme/equations.py
exclude_docs: |
  theme/*.py
  __pycache__/

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search:
      # Dots and brackets part words too, so that "p_alive" finds sr.p_alive(...).
      separator: '[\s\-.,:=()]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            separate_signature: true
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

watch:
  - survres

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
