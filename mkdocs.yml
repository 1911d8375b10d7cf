site_name: jaxcredit
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder
strict: true
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
hooks: [manual/reference.py]

extra_css: [style.css]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
            line_length: 80
            docstring_section_style: list
            docstring_options: { returns_named_value: false, returns_multiple_items: false }

nav:
  - Overview: index.md
  - tutorial.md
  - Guides:
      - guides/tranche-book.md
      - guides/bespoke.md
      - guides/explain.md
      - guides/options.md
      - guides/loan-book.md
      - guides/new-model.md
      - guides/new-contract.md
  - Input and output:
      - job-file.md
      - tables.md
      - python.md
      - conventions.md
  - Methods:
      - models.md
      - shock-models.md
      - engines.md
      - options.md
      - losses.md
      - risk.md
      - pnl.md
      - calibration.md
      - implied-copula.md
      - firm.md
      - batch.md
  - Reference:
      - reference/markets.md
      - reference/trades.md
      - reference/models.md
      - reference/pricing.md
      - reference/risk.md
      - reference/calibration.md
      - reference/extending.md
  - Background:
      - accuracy.md
      - performance.md
      - platforms.md
      - architecture.md
      - glossary.md
      - bibliography.md
