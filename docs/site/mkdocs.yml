site_name: molpde
site_description: Option-pricing PDEs by the method of lines
docs_dir: ..
site_dir: ../../build/site
exclude_docs: |
  /site/*
  !/site/style.css
hooks: [pages.py]
extra_css: [site/style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/grid
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            extensions: [pages.py]
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 80

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Pricing:
      - models.md
      - contracts.md
      - rules.md
      - markets.md
      - jumps.md
      - accuracy.md
      - chains.md
      - calibration.md
      - Exact prices: exact.md
      - Costs: costs.md
  - Numerical methods:
      - solving.md
      - schemes.md
      - analysis.md
      - equations.md
      - problems.md
      - operators.md
      - sweeps.md
  - Background:
      - gallery.md
      - performance.md
      - Sources: sources.md
      - architecture.md
  - Reference:
      - api.md
      - reference/mol.md
      - reference/mol.plot.md
      - reference/mol.products.md
      - reference/mol.testing.md
      - reference/timesteppers.md
      - reference/operators.md
