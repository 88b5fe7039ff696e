site_name: colloc
site_description: Solve economists' dynamic programs by collocation
strict: true
use_directory_urls: false  # So that site/index.html opens without a server.
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

hooks: [docs/hooks.py]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-chtml.js

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
      - Coming from other libraries: peers.md
  - Models:
      - models.md
      - bases.md
      - shocks.md
      - risk.md
      - constraints.md
      - Choices and horizons: choices.md
      - larger-models.md
  - Solving:
      - choosing.md
      - methods.md
      - accuracy.md
      - trust.md
      - troubleshooting.md
  - Using a solution:
      - simulation.md
      - distributions.md
      - plots.md
      - saving.md
      - Equilibrium and sweeps: equilibrium.md
      - estimation.md
  - Reference:
      - api.md
      - performance.md
      - Coverage: coverage.md
      - architecture.md
