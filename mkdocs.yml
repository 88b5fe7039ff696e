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

extra:
  # hooks.py writes this. Unless its name holds "iframe-worker", the offline plugin adds one from the web.
  polyfills: [assets/instead-of-iframe-worker.js]

hooks: [docs/hooks.py]
plugins:
  - search:
      separator: '[\s\-,.:;=()\[\]"]+'  # So that a word is found beside punctuation.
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
      generic: true  # Marks the equations, which hooks.py turns into MathML.
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
extra_css: [equations.css]

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
      - peers.md
  - Models:
      - models.md
      - bases.md
      - shocks.md
      - risk.md
      - constraints.md
      - choices.md
      - larger-models.md
  - Solving:
      - choosing.md
      - methods.md
      - cuts.md
      - accuracy.md
      - troubleshooting.md
  - Using a solution:
      - simulation.md
      - distributions.md
      - plots.md
      - saving.md
  - Fitting to data:
      - calibration.md
      - estimation.md
  - Economies:
      - economies.md
      - aggregate-risk.md
  - Reference:
      - coverage.md
      - api.md
      - trust.md
      - performance.md
      - architecture.md
